"""The model's volatilities and correlations, for people and programs to read."""

import numpy as np
from msgspec import Struct

from streamproc.market.market import Market
from streamproc.messages.events import format_time
from streamproc.risk.measures import correlations


class CorrelationMatrix(Struct):
    """Of log returns against `currency`, as at the last bar close. Volatility is daily."""

    ts: str
    currency: str
    currencies: list[str]
    volatility: list[float]
    correlation: list[list[float]]
    warming_up: list[str]


def correlation_matrix(market: Market) -> CorrelationMatrix:
    """For each currency and asset that has a rate, by alphabet."""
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
