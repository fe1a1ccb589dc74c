"""What a shock to the rates would do to each book. Nothing here writes."""

from collections.abc import Mapping

import numpy as np

from streamproc.books.tree import is_under
from streamproc.engine.book import Book
from streamproc.engine.portfolio import Portfolio
from streamproc.limits.ladder import TOLERANCE
from streamproc.market.market import Market
from streamproc.messages.requests import StressedBook, WouldBreach


def stress_books(
    portfolio: Portfolio, shocks: Mapping[str, float], under: str | None
) -> list[StressedBook]:
    """Return every book, or those `under` one, as they would be if one tick brought the shocks.

    Each shock is a share by which a currency moves against the reporting currency.
    """
    market = portfolio.market
    ratios = np.array([1 + shocks.get(currency, 0.0) for currency in market.board.currencies])
    shocked = market.shocked(ratios)
    return [
        _stress(portfolio, book, shocked, shocks)
        for book in portfolio.in_name_order()
        if not under or is_under(book.name, under)
    ]


def _stress(
    portfolio: Portfolio, book: Book, shocked: Market, shocks: Mapping[str, float]
) -> StressedBook:
    before, after = portfolio.view(book), portfolio.view_in(book, shocked)
    breaches = [
        WouldBreach(
            limit=reading.limit.name,
            value=reading.value,
            threshold=reading.threshold,
            already=book.limits.status(reading.limit.name) == "breach",
        )
        for reading in book.limits.readings(after)
        if reading.value > reading.threshold + TOLERANCE
    ]
    not_shocked = [
        currency
        for currency in before.currencies
        if before.balance(currency) and currency != before.reporting_currency
        if currency not in shocks or not shocked.board.is_priced(currency)
    ]
    pnl = after.value - before.value
    return StressedBook(book.name, pnl, before.var, after.var, breaches, not_shocked)
