"""Books in a few figures, for the page and the terminal."""

from collections.abc import Iterable
from datetime import datetime

from streamproc.limits.kinds.loss import LossLimit
from streamproc.limits.kinds.var import VarLimit
from streamproc.limits.registry import condition_named
from streamproc.messages.overview import BookSummary, TrendPoint
from streamproc.messages.records import LimitReading, Snapshot

_RANKS = {"ok": 0, "warning": 1, "breach": 2}
# Sorts the worst first.
_Trouble = tuple[int, float]


def limits_to_show(book: Snapshot) -> dict[str, LimitReading]:
    """Return a book's limits, without the conditions that are ok."""
    return {
        name: limit
        for name, limit in book.limits.items()
        if limit.status != "ok" or not condition_named(name)
    }


def is_in_doubt(book: Snapshot) -> bool:
    """Return whether a book's figures may be wrong, through a doubt or a bad or missing rate."""
    return bool(book.doubts or book.unpriced or book.stale or book.suspect)


def summarise(book: Snapshot) -> BookSummary:
    """Return a book's main figures, and its worst limit."""
    limits = limits_to_show(book)

    def badness(name: str) -> tuple[int, float]:
        return _RANKS[limits[name].status], limits[name].utilisation or 0

    worst = max(limits, key=badness, default=None)
    return BookSummary(
        book=book.book,
        trading_state=book.trading_state,
        var=round(book.var, 2),
        cvar=round(book.cvar, 2),
        pnl_day=round(book.pnl["day"], 2),
        limit=worst,
        status=limits[worst].status if worst else "ok",
        utilisation=limits[worst].utilisation if worst else None,
        driver=max(book.components, key=book.components.__getitem__, default=None),
        in_doubt=is_in_doubt(book),
        doubt_kinds=tuple(sorted({doubt.kind for doubt in book.doubts})),
    )


def worst_first(books: Iterable[BookSummary]) -> list[BookSummary]:
    """Return books in the order of the tree, where a branch ranks by the worst book on it."""
    paths = [(tuple(book.book.split("/")), book) for book in books]
    branches: dict[tuple[str, ...], _Trouble] = {}
    for path, book in paths:
        rank = _RANKS["breach" if book.trading_state == "halted" else book.status]
        trouble = (-rank, -(book.utilisation or 0))
        for depth in range(1, len(path) + 1):
            branches[path[:depth]] = min(trouble, branches.get(path[:depth], trouble))

    def place(path: tuple[str, ...]) -> list[tuple[_Trouble, str]]:
        return [(branches[path[:depth]], name) for depth, name in enumerate(path, start=1)]

    return [book for _, book in sorted(paths, key=lambda item: place(item[0]))]


def trend_point(book: Snapshot) -> TrendPoint:
    """Return the point that a snapshot adds to the page's charts."""

    def threshold(name: str) -> float | None:
        return round(book.limits[name].threshold, 2) if name in book.limits else None

    return TrendPoint(
        time_ms=round(datetime.fromisoformat(book.ts).timestamp() * 1000),
        var=round(book.var, 2),
        var_limit=threshold(VarLimit.kind),
        pnl_day=round(book.pnl["day"], 2),
        loss_day_limit=threshold(LossLimit.name_for("day")),
    )
