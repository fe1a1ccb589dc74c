"""Position changes. Each handler makes sure that its change is sound before anything moves."""

from datetime import date

from msgspec.structs import replace

from streamproc.books.blotter import Entry, refuse_if_forgotten
from streamproc.books.dealing import Effect
from streamproc.books.ledger import Ledger
from streamproc.books.terms import CommandDigest
from streamproc.engine import clock
from streamproc.engine.booking import book_instrument
from streamproc.engine.state import EngineState, Message
from streamproc.errors import Refusal
from streamproc.instruments.instrument import Instrument
from streamproc.instruments.kinds.cash import Cash
from streamproc.instruments.legs import EXACT
from streamproc.instruments.registry import as_of, instrument_of
from streamproc.messages.changes import Balance, Cancel, PositionChange
from streamproc.messages.times import format_time


def handle_deal(state: EngineState, message: Message, deal: PositionChange) -> None:
    """Book the instrument that a trade or a transfer states."""
    if _is_repeat(state, message, deal):
        return
    instrument = instrument_of(deal)
    assert instrument, f"no kind of instrument claims a {type(deal).__name__}"
    state.portfolio.check_room(deal.book, instrument.legs)
    clock.advance_for_change(state, message)
    instrument = as_of(instrument, state.market.day.date)
    effects = book_instrument(state.portfolio, deal.book, instrument, message.time_ms)
    _enter(state, message, deal, effects, instrument.due)


def handle_balance(state: EngineState, message: Message, balance: Balance) -> None:
    """Book the cash that takes a book's own balance to what a statement says."""
    if _is_repeat(state, message, balance):
        return
    correction = _correction(state, message, balance)
    state.portfolio.check_room(balance.book, correction.legs)
    day = state.market.day
    clock.advance_for_change(state, message)
    if state.market.day is not day:
        # The close may have forgotten ids or settled a forward, so both are asked again.
        refuse_if_forgotten(message.ts, state.forgotten_ms(balance.book))
        correction = _correction(state, message, balance)
    book_instrument(state.portfolio, balance.book, correction, message.time_ms)
    _enter(state, message, balance)


def handle_cancel(state: EngineState, message: Message, cancel: Cancel) -> None:
    """Book the reverse of an earlier trade."""
    if _is_repeat(state, message, cancel):
        return
    original, effects = _trade_to_cancel(state, cancel)
    state.portfolio.check_room(cancel.book, original.legs)
    clock.advance_for_change(state, message)
    reverse = as_of(original.reversed(), state.market.day.date)
    effects = book_instrument(state.portfolio, cancel.book, reverse, message.time_ms, effects)
    state.blotter.mark_cancelled((cancel.book, cancel.trade_id))
    _enter(state, message, cancel, effects)


def _is_repeat(state: EngineState, message: Message, change: PositionChange) -> bool:
    forgotten_ms = state.forgotten_ms(change.book)
    return state.blotter.is_repeat((change.book, change.id), change, message.ts, forgotten_ms)


def _enter(
    state: EngineState,
    message: Message,
    change: PositionChange,
    effects: tuple[Effect, ...] = (),
    due: date | None = None,
) -> None:
    """Remember a change that has been booked, and end its reservation."""
    # A million may be remembered, so they share their book's name, and keep no stamp of their own.
    book, now_ms = state.portfolio.by_name[change.book].name, state.market.now
    terms = replace(change, book=book, ts=message.ts)
    state.blotter.enter((book, change.id), Entry(terms, message.ts, now_ms, due, effects))
    if state.reservations.by_root:
        state.reservations.release(change.book, change.id)
    state.forget_old_ids(now_ms)


def _correction(state: EngineState, message: Message, balance: Balance) -> Cash:
    book = state.portfolio.by_name.get(balance.book)
    ledger = book.ledger if book else Ledger()
    changed_ms = ledger.changed_ms.get(balance.currency, 0)
    if message.ts < changed_ms:
        detail = f"{balance.currency} last changed later, at {format_time(changed_ms)}"
        raise Refusal("out_of_order", detail)
    difference = EXACT.subtract(balance.amount, ledger.own.cash(balance.currency))
    return Cash({balance.currency: difference})


def _trade_to_cancel(state: EngineState, cancel: Cancel) -> tuple[Instrument, tuple[Effect, ...]]:
    entry = state.blotter.entries.get((cancel.book, cancel.trade_id))
    instrument = None
    if entry and not isinstance(entry.terms, CommandDigest):
        instrument = instrument_of(entry.terms)
    if not (entry and instrument and instrument.is_trade):
        raise Refusal("unknown_trade", f"the book remembers no trade {cancel.trade_id!r:.200}")
    if entry.cancelled:
        raise Refusal("unknown_trade", f"trade {cancel.trade_id!r} is already cancelled")
    return instrument, entry.effects
