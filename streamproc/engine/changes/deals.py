"""Books a trade, a transfer or an income."""

from streamproc.books.blotter import Entry
from streamproc.books.terms import stamp_of
from streamproc.books.versions import Version
from streamproc.engine.book import Book
from streamproc.engine.booking import Booking
from streamproc.engine.changes.draft import Draft
from streamproc.engine.changes.off_market import fair_price_if_off_market, post_trade
from streamproc.engine.changes.statements import note_cash_change, take_out_stated_cash
from streamproc.instruments.registry import instruments_of
from streamproc.messages.changes import SingleChange, Trade
from streamproc.messages.doubts import OFF_MARKET


class DealStep:
    """A change that states the instruments which it books."""

    __slots__ = ("_deal", "_entry", "_instruments", "_state")

    def __init__(self, draft: Draft, deal: SingleChange) -> None:
        self._state = draft.state
        self._deal = deal
        self._instruments = instruments_of(deal)
        assert self._instruments, f"no kind of instrument claims a {type(deal).__name__}"
        for instrument in self._instruments:
            draft.currencies.update(instrument.legs)
        self._entry = Entry(deal, stamp_of(deal), booked_ms=0)
        draft.trades[deal.book, deal.id] = self._entry

    def book(self, book: Book) -> None:
        """Book the instruments, and enter the change in the blotter."""
        state, deal, entry = self._state, self._deal, self._entry
        booking = Booking(state.portfolio, book)
        main, *fees = self._instruments
        if isinstance(deal, Trade):
            if state.doubts.open and (held := book.ledger.doubts.find(OFF_MARKET, deal.id)):
                # It is a forgotten trade's, which a correction to this one must not end.
                state.doubts.merge(held)
            entry.fair_price = fair_price_if_off_market(state, deal)
            post_trade(state, booking, entry, deal, main)
        else:
            booking.post(main)
        for fee in fees:
            booking.post(fee)
        for instrument in self._instruments:
            note_cash_change(state.market, book.ledger, instrument, entry.ts)
        if book.ledger.statements:
            take_out_stated_cash(state, booking, [], [Version(entry.ts, deal, self._instruments)])
        booking.finish()
        entry.booked_ms = state.market.now
        if main.due and main.due > state.market.day.date:
            entry.due = main.due
        state.blotter.enter((book.name, deal.id), entry)
