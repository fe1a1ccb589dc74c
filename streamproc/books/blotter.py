"""The blotter: remembers ids, so that a change counts once, and turns changes into legs."""

from collections import deque
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from hashlib import blake2b

from msgspec import Struct
from msgspec.structs import replace

from streamproc.books.book import EXACT, Book, Legs, format_amount
from streamproc.books.tree import BookTree
from streamproc.config import DAY_MS, PositionsConfig
from streamproc.errors import Refusal
from streamproc.messages.commands import Command
from streamproc.messages.events import Cancel, PositionChange, Trade, Transfer, format_time
from streamproc.messages.records import encode

EntryKey = tuple[str, str]  # book and id
# No trader's id can stand in the way of an operator's, since ids hold no control character.
_COMMAND_MARK = "\x01"


class Entry(Struct, array_like=True, gc=False):
    """A booked message. `terms` is its content without `ts`, which a retry may stamp anew."""

    number: int
    ts: int
    booked_ms: int
    terms: str
    cancelled: bool = False
    settles: date | None = None  # until it has
    effects: tuple[bytes, ...] = ()  # on each book's `Dealing`, from the root down


class Posting(Struct, frozen=True, gc=False):
    """What a change adds to a book: one leg is cash, and two are a trade."""

    terms: str
    legs: Legs
    value_date: date | None = None
    undoes: tuple[bytes, ...] = ()


class Blotter:
    def __init__(self, config: PositionsConfig, tree: BookTree) -> None:
        self._config = config
        self._tree = tree
        self.entries: dict[EntryKey, Entry] = {}
        self.unsaved: set[EntryKey] = set()
        self._ageing: deque[EntryKey] = deque()
        self._unsettled: list[EntryKey] = []
        self._next_number = 0

    def posting(self, change: PositionChange, ts: int) -> Posting | None:
        """What the change would add to its book; None if it is a repeat. Changes nothing."""
        terms = _terms(change)
        if self._is_repeat((change.book, change.id), terms, ts):
            return None
        if isinstance(change, Trade):
            return Posting(
                terms, _trade_legs(change.pair, change.amount, change.price), change.value_date
            )
        if isinstance(change, Cancel):
            return self._cancelling(change)
        if isinstance(change, Transfer):
            return Posting(terms, {change.currency: change.amount})
        book = self._tree.by_name.get(change.book) or Book(change.book, slot=-1)
        if ts < (changed_ms := book.changed_ms.get(change.currency, 0)):
            detail = f"{change.currency} last changed later, at {format_time(changed_ms)}"
            raise Refusal("out_of_order", detail)
        correction = EXACT.subtract(change.amount, book.own_cash(change.currency))
        return Posting(terms, {change.currency: correction})

    def enter(self, change: PositionChange, entry: Entry) -> None:
        self._add((change.book, change.id), entry)
        # The days that closed on this very event may have forgotten the trade.
        if isinstance(change, Cancel) and (change.book, change.trade_id) in self.entries:
            self.entries[change.book, change.trade_id].cancelled = True
            self.unsaved.add((change.book, change.trade_id))

    def is_repeated(self, command: Command, ts: int | None) -> bool:
        return self._is_repeat(*_command_entry(command), ts)

    def enter_command(self, command: Command, ts: int | None, now_ms: int) -> None:
        key, terms = _command_entry(command)
        self._add(key, Entry(0, -1 if ts is None else ts, now_ms, terms))

    def restore(self, entries: Iterable[tuple[EntryKey, Entry]]) -> None:
        for key, entry in sorted(entries, key=lambda each: each[1].number):
            self._next_number = entry.number
            self._add(key, entry)
        self.unsaved.clear()

    def settle(self, today: date, now_ms: int) -> None:
        """A forward's id starts to age when it settles."""
        waiting, self._unsettled = self._unsettled, []
        for key in waiting:
            entry = self.entries[key]
            if entry.settles and entry.settles > today:
                self._unsettled.append(key)
            else:
                self._add(key, replace(entry, settles=None, booked_ms=now_ms))

    def forget(self, now_ms: int) -> list[Book]:
        """Drop the ids that are past their time, or their number. Lists the books concerned."""
        keep_from_ms = now_ms - self._config.remember_days * DAY_MS
        books = []
        while self._ageing:
            oldest = self.entries[key := self._ageing[0]]
            if oldest.booked_ms >= keep_from_ms and len(self._ageing) <= self._config.remember_ids:
                break
            books.append(self._tree.by_name[key[0]])
            books[-1].forgotten_ms = max(books[-1].forgotten_ms, oldest.ts)
            del self.entries[self._ageing.popleft()]
            self.unsaved.add(key)
        return books

    def _add(self, key: EntryKey, entry: Entry) -> None:
        entry.number, self._next_number = self._next_number, self._next_number + 1
        self.entries[key] = entry
        (self._unsettled if entry.settles else self._ageing).append(key)
        self.unsaved.add(key)

    def _is_repeat(self, key: EntryKey, terms: str, ts: int | None) -> bool:
        if seen := self.entries.get(key):
            if seen.terms != terms:
                shown = key[1].removeprefix(_COMMAND_MARK)
                raise Refusal("id_conflict", f"id {shown!r} is booked as: {seen.terms}")
            return True
        book = self._tree.by_name.get(key[0])
        if book and ts is not None and ts <= book.forgotten_ms:
            forgotten = format_time(book.forgotten_ms)
            raise Refusal("too_old", f"ids up to {forgotten} are forgotten: it may be a repeat")
        return False

    def _cancelling(self, cancel: Cancel) -> Posting:
        entry = self.entries.get((cancel.book, cancel.trade_id))
        if entry is None or not entry.terms.startswith("trade "):
            raise Refusal("unknown_trade", f"the book remembers no trade {cancel.trade_id!r:.200}")
        if entry.cancelled:
            raise Refusal("unknown_trade", f"trade {cancel.trade_id!r} is already cancelled")
        _, amount, pair, _, price, *_ = entry.terms.split()
        legs = _trade_legs(pair, Decimal(amount).copy_negate(), Decimal(price))
        return Posting(_terms(cancel), legs, entry.settles, entry.effects)


def _trade_legs(pair: str, amount: Decimal, price: Decimal) -> Legs:
    base, counter = pair.split("/")
    return {base: amount, counter: EXACT.multiply(amount, price).copy_negate()}


def _terms(change: PositionChange) -> str:
    if isinstance(change, Cancel):
        return f"cancel {change.trade_id}"
    amount = format_amount(change.amount)
    if isinstance(change, Trade):
        due = f" for {change.value_date}" if change.value_date else ""
        return f"trade {amount} {change.pair} at {format_amount(change.price)}{due}"
    return f"{change.__struct_config__.tag} {amount} {change.currency}"


def _command_entry(command: Command) -> tuple[EntryKey, str]:
    digest = blake2b(encode(replace(command, ts=None)), digest_size=8).hexdigest()
    return (command.book, _COMMAND_MARK + command.id), f"{command.__struct_config__.tag} {digest}"
