"""The market's rates, volatilities and correlations, for people and programs to read."""

import numpy as np

from streamproc.market.covariance import correlations
from streamproc.market.market import Market
from streamproc.messages.overview import CorrelationMatrix, RateReading
from streamproc.messages.times import format_time


def correlation_matrix(market: Market) -> CorrelationMatrix:
    """Return the matrix of every currency and asset that has a rate, by alphabet."""
    board = market.board
    names = sorted(board.links)
    slots = np.array([board.currency_slots[name] for name in names], dtype=np.int64)
    covariance = market.marks.covariance[np.ix_(slots, slots)]
    return CorrelationMatrix(
        ts=format_time(market.now),
        currency=board.currencies[0],
        currencies=names,
        volatility=np.sqrt(covariance.diagonal()).tolist(),
        correlation=correlations(covariance).tolist(),
        warming_up=[name for name in names if market.warming_up[board.currency_slots[name]]],
    )


def rate_readings(market: Market) -> list[RateReading]:
    """Return each currency's rate, with how lively and how old it is."""
    marks = market.marks
    readings = []
    pair_ages_ms = market.board.ages_at(market.now, int(market.clock["trading_now"]))
    ages_ms = {0: 0}
    for slot in marks.order.tolist():
        currency = marks.currencies[slot]
        own_age_ms = int(pair_ages_ms[currency["pair"]])
        ages_ms[slot] = max(own_age_ms, ages_ms[int(currency["parent"])])
        reading = RateReading(
            currency=market.board.currencies[slot],
            price=float(currency["rate"]),
            volatility=float(currency["volatility"]),
            age_s=ages_ms[slot] / 1000,
            stale=bool(currency["stale"]),
        )
        readings.append(reading)
    return readings
