"""The blotter: remembers ids, so that a change counts once, and turns changes into legs."""

from collections import OrderedDict
from decimal import Decimal

from msgspec import Struct

from streamproc.books.book import EXACT, ZERO, Book, Legs, format_amount
from streamproc.books.tree import BookTree
from streamproc.config import DAY_MS, PositionsConfig
from streamproc.errors import Refusal
from streamproc.events import Cancel, PositionChange, Trade, Transfer, format_time

EntryKey = tuple[str, str]  # book and id


class Entry(Struct, array_like=True, gc=False):
    """A booked change. `terms` is its content without `ts`, which a retry may stamp anew."""

    number: int
    ts: int
    booked_ms: int
    terms: str
    cancelled: bool = False


class Blotter:
    def __init__(self, config: PositionsConfig, tree: BookTree) -> None:
        self._config = config
        self._tree = tree
        self.entries: OrderedDict[EntryKey, Entry] = OrderedDict()

    def legs(self, change: PositionChange, ts: int) -> Legs | None:
        """What the change would add to its book; None if it is a repeat. Changes nothing."""
        book = self._tree.by_name.get(change.book) or Book(change.book, slot=-1)
        if seen := self.entries.get((change.book, change.id)):
            if seen.terms != _terms(change):
                raise Refusal("id_conflict", f"id {change.id!r} is booked as: {seen.terms}")
            return None
        if ts <= book.forgotten_ms:
            forgotten = format_time(book.forgotten_ms)
            raise Refusal("too_old", f"ids up to {forgotten} are forgotten: it may be a repeat")
        if isinstance(change, Trade):
            return _trade_legs(change.pair, change.amount, change.price)
        if isinstance(change, Cancel):
            return self._cancel_legs(change)
        if isinstance(change, Transfer):
            return {change.currency: change.amount}
        if ts < (changed_ms := book.changed_ms.get(change.currency, 0)):
            detail = f"{change.currency} last changed later, at {format_time(changed_ms)}"
            raise Refusal("out_of_order", detail)
        return {change.currency: EXACT.subtract(change.amount, book.own.get(change.currency, ZERO))}

    def enter(self, change: PositionChange, ts: int, now_ms: int) -> list[EntryKey]:
        """Remember a change. Returns the entries that this touched."""
        number = next(reversed(self.entries.values())).number + 1 if self.entries else 0
        touched = [(change.book, change.id)]
        self.entries[touched[0]] = Entry(number, ts, now_ms, _terms(change))
        # The days that closed on this very event may have forgotten the trade.
        if isinstance(change, Cancel) and (change.book, change.trade_id) in self.entries:
            touched.append((change.book, change.trade_id))
            self.entries[touched[1]].cancelled = True
        return touched

    def forget(self, now_ms: int) -> list[EntryKey]:
        """Drop the ids that are past their time, or their number."""
        keep_from_ms = now_ms - self._config.remember_days * DAY_MS
        forgotten = []
        while self.entries:
            key, oldest = next(iter(self.entries.items()))
            if oldest.booked_ms >= keep_from_ms and len(self.entries) <= self._config.remember_ids:
                break
            book = self._tree.by_name[key[0]]
            book.forgotten_ms = max(book.forgotten_ms, oldest.ts)
            del self.entries[key]
            forgotten.append(key)
        return forgotten

    def _cancel_legs(self, cancel: Cancel) -> Legs:
        entry = self.entries.get((cancel.book, cancel.trade_id))
        if entry is None or not entry.terms.startswith("trade "):
            raise Refusal("unknown_trade", f"the book remembers no trade {cancel.trade_id!r:.200}")
        if entry.cancelled:
            raise Refusal("unknown_trade", f"trade {cancel.trade_id!r} is already cancelled")
        _, amount, pair, _, price = entry.terms.split()
        return _trade_legs(pair, Decimal(amount).copy_negate(), Decimal(price))


def _trade_legs(pair: str, amount: Decimal, price: Decimal) -> Legs:
    base, counter = pair.split("/")
    return {base: amount, counter: EXACT.multiply(amount, price).copy_negate()}


def _terms(change: PositionChange) -> str:
    if isinstance(change, Cancel):
        return f"cancel {change.trade_id}"
    amount = format_amount(change.amount)
    if isinstance(change, Trade):
        return f"trade {amount} {change.pair} at {format_amount(change.price)}"
    return f"{change.__struct_config__.tag} {amount} {change.currency}"
