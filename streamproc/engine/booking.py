"""Puts an instrument into a book and its ancestors, and into their value and P&L."""

from itertools import zip_longest

from streamproc.books.dealing import Effect
from streamproc.engine.book import Book
from streamproc.engine.portfolio import Portfolio
from streamproc.instruments.instrument import Instrument


def book_instrument(
    portfolio: Portfolio,
    name: str,
    instrument: Instrument,
    time_ms: int,
    undoes: tuple[Effect, ...] = (),
) -> tuple[Effect, ...]:
    """Book an instrument, and return what it did to each book from the root down.

    A cancel books the reverse of a trade, and gives what that trade did as `undoes`.
    """
    own = portfolio.open(name)
    own.ledger.add_own(instrument, time_ms)
    if own.limits.configured is None:
        portfolio.apply_defaults(own)
    is_priced = all(map(portfolio.market.board.is_priced, instrument.legs))
    effects = []
    for book, undone in zip_longest(own.lineage, undoes):
        book.ledger.changes += 1
        book.ledger.total.add(instrument)
        portfolio.unsaved.add(book)
        if not is_priced:
            book.ledger.wait_for_rate(instrument)
            portfolio.waiting.add(book)
            _let_waiting_in(portfolio, book)
        elif effect := _let_in(portfolio, book, instrument, undone):
            effects.append(effect)
        was_refitted = _refit_if_drifted(portfolio, book)
        if was_refitted or not (is_priced and _keeps_its_guard(portfolio, book, instrument)):
            portfolio.to_review.add(book)
    return tuple(effects)


def take_up_new_rates(portfolio: Portfolio) -> None:
    """Let the positions whose rates have now come into their books' value."""
    for book in list(portfolio.waiting):
        portfolio.to_review.add(book)
        if _let_waiting_in(portfolio, book):
            _refit_if_drifted(portfolio, book)
            portfolio.unsaved.add(book)


def _let_waiting_in(portfolio: Portfolio, book: Book) -> bool:
    """Let in the instruments that no longer need a missing rate. Return whether there were any."""
    is_priced, waiting = portfolio.market.board.is_priced, book.ledger.waiting
    ready = [
        key
        for key in sorted(waiting)
        if all(is_priced(currency) or not leg for currency, leg in waiting[key].legs.items())
    ]
    for key in ready:
        _let_in(portfolio, book, waiting.pop(key), undone=None)
    if not waiting:
        portfolio.waiting.discard(book)
    return bool(ready)


def _let_in(
    portfolio: Portfolio, book: Book, instrument: Instrument, undone: Effect | None
) -> Effect | None:
    """Let an instrument that is in a book's balances into its value and its P&L."""
    market, ledger = portfolio.market, book.ledger
    value_before = 0.0 if instrument.is_trade else portfolio.worth(book)
    amounts, rates, held_after = {}, {}, {}
    for currency, leg in instrument.legs.items():
        amounts[currency] = float(leg)
        rates[currency] = market.board.rate_of(currency)
        balance = float(ledger.priced_balance(currency))
        if currency != portfolio.config.reporting_currency:
            held_after[currency] = balance
        if rates[currency]:
            # As `Portfolio.update_holdings`, but every trade would convert each balance twice.
            holding = balance + ledger.adjustment(currency, market)
            portfolio.screen.set_holding(book.slot, currency, holding)

    if not instrument.is_trade:
        ledger.keep_out_of_pnl(value_before, portfolio.worth(book))
        for currency, held in held_after.items():
            ledger.dealing.move(currency, amounts[currency], instrument.worth(market), held)
        return None
    if undone:
        ledger.dealing.cancel(undone, rates, held_after)
        return None
    return ledger.dealing.trade(amounts, rates, held_after, spread_cost=-instrument.worth(market))


def _refit_if_drifted(portfolio: Portfolio, book: Book) -> bool:
    """Refit a book that is no longer the one its fit was made for, and return whether it was."""
    method = portfolio.model.method(book.spec)
    has_drifted = method.can_fit and method.has_drifted(
        book.fit.exposures, portfolio.exposures(book)
    )
    if has_drifted:
        portfolio.refit([book])
    return has_drifted


def _keeps_its_guard(portfolio: Portfolio, book: Book, instrument: Instrument) -> bool:
    """Return whether a priced instrument, like most ticks, can have changed no status."""
    if not (instrument.is_trade and instrument.is_linear):
        return False
    if not book.guard.survives_trade_in(instrument.legs):
        return False
    board = portfolio.market.board
    if board.doubtful and any(
        board.currency_slots[name] in board.doubtful for name in instrument.legs
    ):
        return False
    return portfolio.screen.retest(board.marks, book.slot)
