"""Each rate's price, age and volatility, for the metrics and the live page."""

from collections.abc import Iterator

from streamproc.market.market import Market
from streamproc.messages.overview import RateReading


def rate_readings(market: Market) -> Iterator[RateReading]:
    """Yield a reading for each currency with a rate. A cross is as old as its oldest quote."""
    board, marks = market.board, market.marks
    ages_ms = {0: 0}
    for slot in marks.order.tolist():
        currency = marks.currencies[slot]
        own_ms = int(market.clock["trading_now"] - marks.pairs["trading_time"][currency["pair"]])
        ages_ms[slot] = max(own_ms, ages_ms[int(currency["parent"])])
        yield RateReading(
            currency=board.currencies[slot],
            price=float(currency["rate"]),
            volatility=float(currency["volatility"]),
            age_s=ages_ms[slot] / 1000,
            stale=bool(currency["stale"]),
        )
