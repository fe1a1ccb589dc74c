"""The close of a trading day, and the opening of the next."""

from datetime import date

from streamproc.books.periods import Period, periods_ending
from streamproc.config import DAY_MS
from streamproc.engine.book import Book
from streamproc.engine.booking import admit_waiting
from streamproc.engine.portfolio import Portfolio
from streamproc.engine.records import review_and_report
from streamproc.engine.snapshots import take_snapshot
from streamproc.engine.state import ClosedSpans, EngineState, Trigger
from streamproc.market.calendar import TradingDay

# Every loss limit starts afresh within a year, so days of silence before that leave no trace.
_DAYS_THAT_MATTER = 400


def close_day(state: EngineState, bar_end_ms: int | None, trigger: Trigger) -> None:
    """Close the day whose last bar has closed, and open the one that holds the clock.

    The caller then opens a bar, and reviews the books in their new day.
    """
    market, portfolio = state.market, state.portfolio

    # 1. The model takes in the day, and each book is fitted to it and scored on it.
    had_ticks = market.day_ticked
    market.close_day()
    portfolio.refit(portfolio.books)
    portfolio.unsaved.update(portfolio.books)
    _score_books(portfolio, had_ticks=had_ticks)
    state.on_close(ClosedSpans(bar_end_ms, market.day.end_ms if had_ticks else None))

    # 2. The new VaR meets the old day's limits. A budget or a session that is ending must not
    # judge tomorrow's VaR, so books that have one wait for their new day.
    portfolio.to_review.update(
        book for book in portfolio.books if not book.limits.is_for_today_only
    )

    # After a silence, each of the days between is opened and closed in turn.
    while market.now > market.day.end_ms:
        ended, opening = market.day, _day_to_open(state)
        review_and_report(state, trigger)

        # 3. The old day's last word.
        if state.day_snapshots:
            books = portfolio.in_name_order()
            state.outputs += [take_snapshot(state, book, ended.end_ms) for book in books]
        state.forget_old_ids(ended.end_ms)

        # 4. The periods that have ended start again, and so do their limits.
        periods = periods_ending(ended.date, opening.date)
        for book in portfolio.books:
            _open_periods(portfolio, book, periods, opening.date)
        market.day = opening
        open_session(portfolio, is_daytime=False)

        # 5. What is due settles, and the rest is a day nearer. The new day's P&L has that carry.
        for book in portfolio.books:
            _roll(portfolio, book, opening)
        admit_waiting(portfolio)  # a forward that has settled may offset a spot trade
        state.blotter.settle(opening.date, opening.after_ms)


def open_session(portfolio: Portfolio, *, is_daytime: bool) -> None:
    """Open the night or the daytime, for the books that split their day."""
    portfolio.is_daytime = is_daytime
    for book in portfolio.books:
        book.limits.is_daytime = is_daytime
        if book.limits.config.day_night:
            portfolio.update_spec(book)
            _open_periods(portfolio, book, ["session"], portfolio.market.day.date)


def _score_books(portfolio: Portfolio, *, had_ticks: bool) -> None:
    """Score each book's last forecast, unless no tick put it to the test, and note the next."""
    rates = portfolio.market.board.rates.tolist()
    for book in portfolio.books:
        valuation = portfolio.view(book).valuation
        score = book.score.with_day_counted(rates) if had_ticks else book.score
        book.score = score.with_forecast(valuation.holdings, rates, valuation.var / book.spec.scale)


def _day_to_open(state: EngineState) -> TradingDay:
    market = state.market
    silence_ms = market.now - market.day.end_ms
    if silence_ms > 2 * _DAYS_THAT_MATTER * DAY_MS and not state.day_snapshots:
        return market.calendar.day_of(market.now - _DAYS_THAT_MATTER * DAY_MS)
    return market.calendar.day_after(market.day)


def _open_periods(portfolio: Portfolio, book: Book, periods: list[Period], opening: date) -> None:
    value = portfolio.worth(book)
    opening_value = book.ledger.opening_value
    results = {period: value - opening_value[period] for period in periods}
    opening_value.update(dict.fromkeys(periods, value))
    book.limits.open_periods(results, opening, lambda: portfolio.view(book))
    portfolio.touch(book)


def _roll(portfolio: Portfolio, book: Book, opening: TradingDay) -> None:
    ledger = book.ledger
    if not (ledger.total.open or ledger.own.open or ledger.waiting):
        return
    value_before = portfolio.worth(book)
    ledger.settle(opening.date, opening.after_ms + 1)
    portfolio.update_holdings(book, ledger.total.balances)
    ledger.dealing.carry += portfolio.worth(book) - value_before
