"""The `data` limit."""

from collections.abc import Mapping
from typing import ClassVar

from streamproc.errors import Refusal
from streamproc.limits.ladder import BREACH, OK
from streamproc.limits.limit import Condition, Limit, Owner
from streamproc.limits.view import BookView
from streamproc.messages.commands import Acknowledge, LimitCommand
from streamproc.messages.records import Status
from streamproc.screen.guard import NEVER_BREAKS, Guard, Interval

_WARNING = 0.5


class DataLimit(Condition):
    """Whether a book's rates can be trusted. Every book that has limits has this one.

    It is in warning while a held currency's rate is stale or suspect, and in breach while a
    currency has no rate at all.
    """

    kind = "data"
    title = "Rates"
    setting = None
    predicates: ClassVar[Mapping[Status, str]] = {
        "ok": "are good",
        "warning": "are stale or suspect",
        "breach": "are missing",
    }
    sentences: ClassVar[Mapping[Status, str]] = {
        "ok": "rates are good",
        "warning": "a rate is stale or suspect",
        "breach": "a currency has no rate",
    }

    def read(self, book: BookView) -> float:
        """Return how many of the book's currencies have no rate, or a doubtful one."""
        return float(_count_unpriced(book) + _count_doubtful(book))

    def level(self, book: BookView) -> float:
        """Return the level of the worst of the book's rates."""
        if _count_unpriced(book):
            return BREACH
        return _WARNING if _count_doubtful(book) else OK

    def guard(self, book: BookView, allowed: Interval) -> Guard:
        """Return no condition: the engine reviews a book when a rate comes, fails or recovers."""
        return NEVER_BREAKS

    @classmethod
    def build(cls, setting: None, owner: Owner) -> list[Limit]:
        """Return the limit, if the book has limits at all."""
        return [cls(cls.kind, 0.0)] if owner.is_enforced else []

    @classmethod
    def normalise_command(cls, command: LimitCommand) -> None:
        """Refuse every command but an acknowledgement."""
        if not isinstance(command, Acknowledge):
            detail = "`limit` data follows the rates, and can only be acknowledged"
            raise Refusal("malformed", detail)


def _count_unpriced(book: BookView) -> int:
    return len(book.ledger.unpriced(book.valuation.market)) if book.ledger.waiting else 0


def _count_doubtful(book: BookView) -> int:
    doubtful, holdings = book.valuation.market.board.doubtful, book.valuation.holdings
    return sum(1 for slot in doubtful if holdings[slot]) if doubtful else 0
