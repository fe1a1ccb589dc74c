"""Books an amend or a cancel: the trade as it stood is taken back, and what replaces it booked."""

from copy import copy

from streamproc.books.blotter import Entry, EntryKey
from streamproc.books.terms import stamp_of
from streamproc.books.versions import Version, last_moves, versions_of
from streamproc.engine.book import Book
from streamproc.engine.booking import Booking
from streamproc.engine.changes.draft import Draft
from streamproc.engine.changes.off_market import (
    fair_price_once_amended,
    post_trade,
    take_back_trade,
)
from streamproc.engine.changes.statements import (
    note_cash_change,
    stated_rates,
    take_out_stated_cash,
)
from streamproc.errors import Refusal
from streamproc.messages.changes import Amend, Cancel, Correction, Trade

MAX_AMENDS = 100  # of one trade


class TradeMissing(Refusal):
    """A correction names a trade that its book does not have, and that may be on its way."""

    def __init__(self, trade: EntryKey) -> None:
        detail = f"the book remembers no trade {trade[1]!r:.200}: this is booked if that arrives"
        super().__init__("unknown_trade", detail)
        self.trade = trade


class CorrectionStep:
    """An amend or a cancel."""

    def __init__(self, draft: Draft, correction: Correction) -> None:
        self._state = draft.state
        self._correction = correction
        self._key = correction.book, correction.trade_id
        # It is kept, because a day's close before the booking could drop it from the blotter.
        self._entry_at_first = draft.state.blotter.entries.get(self._key)
        entry = draft.trades.get(self._key) or self._entry_at_first
        if entry is None:
            raise TradeMissing(self._key)
        if not isinstance(entry.terms, Trade):
            raise Refusal("unknown_trade", f"{correction.trade_id!r} is not the id of a trade")
        _refuse_if_too_late(entry, correction)
        self._before = versions_of(entry.terms, entry.corrections)
        self._after = versions_of(entry.terms, [*entry.corrections, correction])
        for version in self._after:
            for instrument in version.instruments:
                draft.currencies.update(instrument.legs)
        draft.trades[self._key] = corrected = copy(entry)
        corrected.add_correction(correction)

    def book(self, book: Book) -> None:
        """Bring the book from the trade's last version to its new last version."""
        state, correction = self._state, self._correction
        entry = state.blotter.entries.get(self._key) or self._entry_at_first
        assert entry, "a trade is booked before its corrections in the same package"
        old, new = self._before[-1], self._after[-1]
        booking = Booking(state.portfolio, book)
        if old.instruments[:1] != new.instruments[:1]:
            self._replace_trade(booking, entry, old, new)
        if old.instruments[1:] != new.instruments[1:]:
            for fee in old.instruments[1:]:
                booking.post(fee.reversed())
            for fee in new.instruments[1:]:
                booking.post(fee)
        for instrument, moved_ms in last_moves(self._after):
            note_cash_change(state.market, book.ledger, instrument, moved_ms)
        take_out_stated_cash(state, booking, self._before, self._after)
        booking.finish()
        entry.add_correction(correction)
        state.blotter.unsaved.add(self._key)
        own_entry = Entry(correction, stamp_of(correction), state.market.now)
        state.blotter.enter((book.name, correction.id), own_entry)

    def _replace_trade(self, booking: Booking, entry: Entry, old: Version, new: Version) -> None:
        state = self._state
        assert isinstance(old.terms, Trade)
        fair_price = None
        if isinstance(new.terms, Trade):
            fair_price = fair_price_once_amended(state, entry, old.terms, new.terms, new.from_ms)
        rates = stated_rates(state, booking.book, new)
        take_back_trade(state, booking, entry, old.terms, old.instruments[0], rates)
        entry.fair_price = fair_price
        if isinstance(new.terms, Trade):
            post_trade(state, booking, entry, new.terms, new.instruments[0])
            due = new.instruments[0].due
            if due and due > state.market.day.date:
                state.blotter.keep_until(self._key, due)


def _refuse_if_too_late(entry: Entry, correction: Correction) -> None:
    """Refuse to correct a cancelled trade, unless by an amend that the cancel only overtook."""
    if isinstance(correction, Amend) and len(entry.corrections) >= MAX_AMENDS:
        raise Refusal("too_large", f"a trade is amended at most {MAX_AMENDS} times")
    if not entry.cancelled:
        return
    cancels = [stamp_of(earlier) for earlier in entry.corrections if isinstance(earlier, Cancel)]
    if isinstance(correction, Cancel) or stamp_of(correction) >= max(cancels, default=0):
        raise Refusal("unknown_trade", f"trade {correction.trade_id!r} is already cancelled")
