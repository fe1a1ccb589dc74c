"""Turns the limits that moved into records, and hands trading state down the tree."""

from collections.abc import Callable
from typing import Any, NamedTuple, get_args

from streamproc.books.book import Book
from streamproc.books.tree import BookTree
from streamproc.config import BookConfig, Config
from streamproc.limits.book_limits import BookLimits, Move, Standing
from streamproc.limits.ladder import OK, status_of, utilisation
from streamproc.messages.commands import Command
from streamproc.messages.events import format_time, milliseconds
from streamproc.messages.records import (
    Cause,
    CommandRecord,
    LimitRecord,
    StateRecord,
    TradingState,
    with_id,
)

Advise = Callable[[Book, LimitRecord], None]
_SEVERITY: tuple[TradingState, ...] = get_args(TradingState)


class Occasion(NamedTuple):
    """What all the records of one event have in common."""

    epoch: int
    ts: str
    catching_up: bool
    cause: Cause


class Enforcer:
    def __init__(self, config: Config, tree: BookTree) -> None:
        self._config = config
        self._tree = tree
        self.limits: list[BookLimits] = []  # by slot

    def add_book(self, book: Book, standing: Standing) -> None:
        rules = self.rules_for(book.name, has_positions=bool(book.own))
        self.limits.append(BookLimits(book, rules, standing))

    def rules_for(self, name: str, *, has_positions: bool) -> BookConfig | None:
        """An unlisted book comes under the defaults once something is booked in it by name."""
        return self._config.books.get(name, self._config.defaults if has_positions else None)

    def state_of(self, book: Book) -> TradingState:
        """The worst of the book and its ancestors."""
        states = (self.limits[each.slot].own_state() for each in self._tree.lineage(book))
        return max(states, key=_SEVERITY.index)

    def report(
        self, moves: dict[Book, list[Move]], occasion: Occasion, advise: Advise
    ) -> list[LimitRecord | StateRecord]:
        """Records in the order of book names. Each shows the state after all of the moves."""
        affected = set(moves)
        for book in moves:
            if self.state_of(book) != self.limits[book.slot].standing.trading_state:
                affected.update(self._tree.subtree(book))
        records: list[LimitRecord | StateRecord] = []
        for book in sorted(affected, key=lambda each: each.name):
            standing = self.limits[book.slot].standing
            previous, standing.trading_state = standing.trading_state, self.state_of(book)
            records += [
                self._limit_record(book, move, occasion, advise) for move in moves.get(book, ())
            ]
            if standing.trading_state != previous:
                records.append(self._state_record(book, previous, occasion))
        return records

    def command_record(
        self,
        book: Book,
        command: Command,
        previous: float | None,
        received: str,
        occasion: Occasion,
    ) -> CommandRecord:
        until = getattr(command, "until", None)
        record = CommandRecord(
            **self._heading(book, occasion),
            command=str(command.__struct_config__.tag),
            command_id=command.id,
            received=received,
            by=command.by,
            reason=command.reason,
            limit=getattr(command, "limit", None),
            threshold=getattr(command, "threshold", None),
            previous_threshold=previous,
            until=None if until is None else format_time(milliseconds(until)),
        )
        return with_id(record, occasion.epoch)

    def _heading(self, book: Book, occasion: Occasion) -> dict[str, Any]:
        standing = self.limits[book.slot].standing
        standing.seq += 1
        place = {"epoch": occasion.epoch, "seq": standing.seq, "ts": occasion.ts}
        return {"id": "", "book": book.name, "cause": occasion.cause, **place}

    def _limit_record(
        self, book: Book, move: Move, occasion: Occasion, advise: Advise
    ) -> LimitRecord:
        standing = self.limits[book.slot].standing
        record = LimitRecord(
            **self._heading(book, occasion),
            limit=move.limit,
            status=status_of(move.level),
            previous=status_of(move.previous),
            level=None if move.level == OK or move.limit == "data" else move.level,
            value=move.value,
            threshold=move.threshold,
            utilisation=utilisation(move.value, move.threshold),
            currency=move.limit.partition(":")[2] or self._config.reporting_currency,
            trading_state=standing.trading_state,
            catching_up=occasion.catching_up,
        )
        if move.level != OK:
            advise(book, record)
        return with_id(record, occasion.epoch)

    def _state_record(self, book: Book, previous: TradingState, occasion: Occasion) -> StateRecord:
        standing = self.limits[book.slot].standing
        record = StateRecord(
            **self._heading(book, occasion),
            trading_state=standing.trading_state,
            previous=previous,
            catching_up=occasion.catching_up,
        )
        return with_id(record, occasion.epoch)
