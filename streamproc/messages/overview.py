"""What the live page and `streamproc status` show: every book in a few figures."""

from typing import Annotated

from msgspec import Meta, Struct

from streamproc.messages.records import (
    Status,
    Time,
    TradingState,
    Utilisation,
)


class BookSummary(Struct, omit_defaults=True, gc=False):
    """One book in a few figures."""

    book: str
    trading_state: TradingState
    var: float
    cvar: float
    pnl_day: float
    limit: Annotated[str | None, Meta(description="The worst one, if the book has any")]
    status: Status
    utilisation: Utilisation
    driver: Annotated[str | None, Meta(description="The currency with the largest part of VaR")]
    in_doubt: Annotated[bool, Meta(description="It has a doubt, or a bad or missing rate")] = False
    doubt_kinds: Annotated[tuple[str, ...], Meta(description="Its snapshot has the doubts")] = ()


class RateReading(Struct, gc=False):
    """One currency's rate, and how far it can be trusted."""

    currency: str
    price: Annotated[float, Meta(description="Of one unit, in the reporting currency")]
    volatility: Annotated[float, Meta(description="Daily, at the last bar close")]
    age_s: Annotated[float, Meta(description="Trading time since its chain's oldest quote")]
    stale: bool


class PartitionHealth(Struct):
    """Whether a partition's books are up to date."""

    partition: int
    live: Annotated[bool, Meta(description="If not, its books are as last committed")]
    lag: Annotated[int, Meta(description="Messages waiting to be applied")]
    behind: Annotated[bool, Meta(description="It has a backlog older than `catching_up_after`")]


class Overview(Struct):
    """Every book, rate and partition at a glance."""

    currency: str
    ts: Time | None
    books: Annotated[list[BookSummary], Meta(description="Worst first; children follow a parent")]
    rates: list[RateReading]
    stale: Annotated[list[str], Meta(description="The stale rates that some book holds")]
    partitions: list[PartitionHealth]
    warnings: Annotated[list[str], Meta(description="What the configuration may misname")] = []


class TrendPoint(Struct, array_like=True, gc=False):
    """A book's VaR and day's P&L at one moment, each with its limit."""

    time_ms: int
    var: float
    var_limit: float | None
    pnl_day: float
    loss_day_limit: float | None


class CorrelationMatrix(Struct):
    """The daily volatilities and the correlations of log returns against `currency`.

    They are as at the last bar close.
    """

    ts: str
    currency: str
    currencies: list[str]
    volatility: list[float]
    correlation: list[list[float]]
    warming_up: list[str]
