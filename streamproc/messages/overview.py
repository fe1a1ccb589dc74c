"""What the live page and `streamproc status` show: every book in a few figures."""

from collections.abc import Iterable
from typing import Annotated

from msgspec import Meta, Struct

from streamproc.messages.records import (
    LimitReading,
    Snapshot,
    Status,
    Time,
    TradingState,
    Utilisation,
)

_RANKS = {"ok": 0, "warning": 1, "breach": 2}
_Trouble = tuple[int, float]


class BookSummary(Struct, gc=False):
    book: str
    trading_state: TradingState
    var: float
    cvar: float
    pnl_day: float
    limit: Annotated[str | None, Meta(description="The worst one, if the book has any")]
    status: Status
    utilisation: Utilisation
    driver: Annotated[str | None, Meta(description="The currency with the largest part of VaR")]


class RateReading(Struct, gc=False):
    currency: str
    price: Annotated[float, Meta(description="Of one unit, in the reporting currency")]
    volatility: Annotated[float, Meta(description="Daily, at the last bar close")]
    age_s: Annotated[float, Meta(description="Trading time since its chain's oldest quote")]
    stale: bool


class PartitionHealth(Struct):
    partition: int
    live: Annotated[bool, Meta(description="If not, its books are as last committed")]
    lag: Annotated[int, Meta(description="Messages waiting to be applied")]
    behind: Annotated[bool, Meta(description="It has a backlog older than `catching_up_after`")]


class Overview(Struct):
    currency: str
    ts: Time | None
    books: Annotated[list[BookSummary], Meta(description="Worst first; children follow a parent")]
    rates: list[RateReading]
    stale: Annotated[list[str], Meta(description="The stale rates that some book holds")]
    partitions: list[PartitionHealth]


class TrendPoint(Struct, array_like=True, gc=False):
    time_ms: int
    var: float
    var_limit: float | None
    pnl_day: float
    loss_day_limit: float | None


def _worst_limit(book: Snapshot) -> tuple[str, LimitReading] | None:
    limits = (each for each in book.limits.items() if each[0] != "data" or each[1].status != "ok")
    return max(
        limits, key=lambda each: (_RANKS[each[1].status], each[1].utilisation or 0), default=None
    )


def summarise(book: Snapshot) -> BookSummary:
    name, limit = _worst_limit(book) or (None, None)
    return BookSummary(
        book=book.book,
        trading_state=book.trading_state,
        var=round(book.var, 2),
        cvar=round(book.cvar, 2),
        pnl_day=round(book.pnl["day"], 2),
        limit=name,
        status=limit.status if limit else "ok",
        utilisation=limit.utilisation if limit and name != "data" else None,
        driver=max(book.components, key=book.components.__getitem__, default=None),
    )


def worst_first(books: Iterable[BookSummary]) -> list[BookSummary]:
    """In the order of the tree, where a branch ranks by the worst book on it."""
    paths = [(tuple(book.book.split("/")), book) for book in books]
    branches: dict[tuple[str, ...], _Trouble] = {}
    for path, book in paths:
        rank = _RANKS["breach" if book.trading_state == "halted" else book.status]
        trouble = (-rank, -(book.utilisation or 0))
        for depth in range(1, len(path) + 1):
            branches[path[:depth]] = min(trouble, branches.get(path[:depth], trouble))

    def place(path: tuple[str, ...]) -> list[tuple[_Trouble, str]]:
        return [(branches[path[:depth]], name) for depth, name in enumerate(path, start=1)]

    return [book for _, book in sorted(paths, key=lambda each: place(each[0]))]
