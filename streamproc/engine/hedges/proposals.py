"""Chooses which limit to hedge, and in which book."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice

from streamproc.engine.book import Book
from streamproc.engine.hedges.hedger import BookHedger
from streamproc.engine.portfolio import Portfolio
from streamproc.instruments.legs import format_amount
from streamproc.limits.book_limits import Reading
from streamproc.limits.ladder import utilisation
from streamproc.limits.limit import Order
from streamproc.market.prices import Prices
from streamproc.messages.records import Hedge, HedgeTrade

_CHILDREN_TRIED = 8


class HedgeProposer:
    """Proposes hedges at the prices of one moment. Make a new one once the market has moved."""

    def __init__(self, portfolio: Portfolio) -> None:
        self._portfolio = portfolio
        self._prices = Prices(portfolio.market)

    def for_limit(self, book: Book, name: str) -> Hedge | None:
        """Return the hedge for one of a book's limits, or None if it is ok or no trade can help."""
        status = book.limits.status(name)
        if status == "ok":
            return None
        hedger = BookHedger(self._portfolio, self._prices, book, name)
        orders = book.limits.by_name[name].remedy(hedger, status)
        if not orders:
            return None
        booked_in = self._book_to_trade_in(book, name, orders)
        balances = sorted(
            booked_in.ledger.as_booked(self._portfolio.market.day.date).balances.items()
        )
        return Hedge(
            book=booked_in.name,
            limit=name,
            trades=[self._trade(*order) for order in orders],
            var_after=hedger.valuation(orders).var,
            cost=hedger.cost(orders),
            assumes={currency: format_amount(amount) for currency, amount in balances if amount},
            basis=book.root.ledger.changes,
        )

    def for_most_urgent(self, book: Book, readings: Iterable[Reading]) -> Hedge | None:
        """Return the hedge for the most urgent of some limits that has one."""

        def urgency(reading: Reading) -> tuple[bool, bool, float]:
            is_breached = book.limits.status(reading.limit.name) == "breach"
            used = utilisation(reading.value, reading.threshold) or math.inf
            return is_breached, reading.limit.closes_book, used

        for reading in reversed(sorted(readings, key=urgency)):  # noqa: C413 - the last of equals wins
            if hedge := self.for_limit(book, reading.limit.name):
                return hedge
        return None

    def next_in_tree(self, top: Book) -> Hedge | None:
        """Return the hedge for a breach in the deepest book, at or below `top`, that can trade.

        A child's hedge counts in its parent, but not the other way round, so the parent goes last.
        """
        for book in sorted(top.subtree(), key=lambda book: -len(book.lineage)):
            limits = book.limits
            if limits.own_trading_state() == "active" or limits.state.trading_state == "halted":
                continue
            breached = [
                reading
                for reading in limits.readings(self._portfolio.view(book))
                if limits.status(reading.limit.name) == "breach"
            ]
            # Once closed after a loss it stays closed, even if its cash breaches a position limit.
            closing = [reading for reading in breached if reading.limit.closes_book]
            if hedge := self.for_most_urgent(book, closing or breached):
                return hedge
        return None

    def _trade(self, pair: int, amount: float) -> HedgeTrade:
        price = self._prices[pair]
        return HedgeTrade(str(price.pair), amount, price.of(amount))

    def _book_to_trade_in(self, book: Book, name: str, orders: list[Order]) -> Book:
        """Return the book in which to book a hedge.

        Prefer a descendant whose own limit of that name is not ok, and which the orders help. Its
        trades count in its parent, so one hedge serves both.
        """
        for child in islice(_troubled_below(book, name), _CHILDREN_TRIED):
            if BookHedger(self._portfolio, self._prices, child, name).is_helped_by(orders):
                return self._book_to_trade_in(child, name, orders)
        return book


def _troubled_below(book: Book, name: str) -> Iterator[Book]:
    """Yield the children that can trade and whose limit of that name is not ok.

    A child that has no limits is passed over for its own children.
    """
    for child in book.children:
        limits = child.limits
        if not limits.is_enforced:
            yield from _troubled_below(child, name)
        elif limits.status(name) != "ok" and limits.state.trading_state != "halted":
            yield child
