"""Trades that have been proposed together, and what they would do to a book.

A proposal is tried at many sizes. At size 1 it is what was proposed, and at size 2 every amount in
it is doubled.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from functools import cached_property
from itertools import filterfalse
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from streamproc.arrays import Floats
from streamproc.books.reservations import ProposedTrade
from streamproc.engine.book import Book
from streamproc.engine.portfolio import Portfolio
from streamproc.market.market import Market
from streamproc.var.figures import BookRisk, Valuation
from streamproc.var.method import BySize
from streamproc.var.model import RiskModel

# A price this close to the fair one, as a share, is the fair one to the 12 digits of a hedge's.
_ROUNDING = 1e-11


class Counting(NamedTuple):
    """One way to count some trades. The default is the way in which they would be booked."""

    # Whether a price that is better than the fair one gives way to that, and a rebate to none.
    at_fair: bool = False
    # Whether a priced leg counts although the other leg has no rate. Booking leaves it out of the
    # book's figures until there is one, but it is a real exposure.
    with_waiting: bool = False


AS_BOOKED = Counting()


def propose(legs: dict[str, float], value_date: date | None, fair_price: float) -> ProposedTrade:
    """Return a trade, given its legs with the dealt currency's first, and a fair price for that."""
    (dealt, amount), (other, paid) = legs.items()
    fair = -amount * fair_price
    if paid - fair <= _ROUNDING * abs(fair):
        return ProposedTrade(legs, value_date)
    return ProposedTrade(legs, value_date, fair_legs={dealt: amount, other: fair})


class Impact:
    """What some trades add to any book, by one way of counting them."""

    def __init__(self, market: Market, trades: Sequence[ProposedTrade], counting: Counting) -> None:
        # What each trade adds to the holdings, by currency slot.
        self.steps: Floats = np.zeros((len(trades), len(market.board.currencies)))
        # What they add to the balances together.
        self.legs: dict[str, float] = defaultdict(float)
        # What they lose against the market. No trade's gain counts, even against another's loss.
        self.cost = 0.0
        # What all of their legs are worth, bought or sold.
        self.gross = 0.0
        for step, proposed in zip(self.steps, trades, strict=True):
            trade = proposed.without_gain() if counting.at_fair else proposed
            self._add(market, step, trade.legs, trade.value_date, counting)
            if trade.fee:
                self._add(market, step, trade.fee, None, counting)

    def _add(
        self,
        market: Market,
        step: Floats,
        legs: Mapping[str, float],
        due: date | None,
        counting: Counting,
    ) -> None:
        board, has_value, gain = market.board, all(map(market.board.is_priced, legs)), 0.0
        for currency, leg in legs.items():
            self.legs[currency] += leg
            if has_value or (counting.with_waiting and board.is_priced(currency)):
                slot = board.currency_slots[currency]
                holding = leg * market.discount(currency, due) if due else leg
                step[slot] += holding
                worth = holding * board.rates.item(slot)
                gain += worth
                self.gross += abs(worth)
        if has_value and gain < 0:
            self.cost -= gain

    @cached_property
    def holdings(self) -> Floats:
        """What the trades add to the holdings together, by currency slot."""
        net: Floats = self.steps.sum(axis=0)
        return net

    def value_by_size(self, model: RiskModel, book: BookRisk, *, netted: bool = False) -> BySize:
        """Return a book's figures once the trades have been booked in order, by their size.

        If they are `netted` they are booked as one, which is quicker but misses refits on the way.
        """
        steps = self.holdings[np.newaxis] if netted else self.steps
        now = model.value(book)
        known = {0.0: now}
        of_one_trade: BySize | None = None

        def exactly(size: float) -> Valuation:
            nonlocal of_one_trade
            if size == 1 or len(steps) != 1:
                return model.value_after(book, size * steps)
            of_one_trade = of_one_trade or model.value_by_size(book, steps[0])
            return of_one_trade(size)

        def value_at(size: float) -> Valuation:
            if size not in known:
                known[size] = replace(exactly(size), value=now.value - size * self.cost)
            return known[size]

        return value_at


class Proposal:
    """Trades that are to be booked as one. It holds only until the market or a book changes."""

    def __init__(self, portfolio: Portfolio, trades: Sequence[ProposedTrade]) -> None:
        self.trades = trades
        self._portfolio = portfolio
        currencies = {name for trade in trades for name in (*trade.legs, *trade.fee)}
        self.unpriced = set(filterfalse(portfolio.market.board.is_priced, currencies))
        self._impacts: dict[Counting, Impact] = {}
        self._values: dict[tuple[Book, Counting], BySize] = {}

    def impact(self, counting: Counting = AS_BOOKED) -> Impact:
        """Return what the trades add to any book."""
        if counting not in self._impacts:
            self._impacts[counting] = Impact(self._portfolio.market, self.trades, counting)
        return self._impacts[counting]

    def risk_of(self, book: Book, counting: Counting) -> BookRisk:
        """Return a book as it is before the trades, counted as they are."""
        risk, market = self._portfolio.risk_of(book), self._portfolio.market
        if counting.with_waiting:
            for instrument in book.ledger.waiting.values():
                for currency, amount in instrument.holdings(market).items():
                    if market.board.is_priced(currency):
                        risk.holdings[market.board.currency_slots[currency]] += amount
                        # Half of a trade is no profit or loss, so it is paid for at the market.
                        risk.holdings[0] -= amount * market.board.rate_of(currency)
        return risk

    def value_by_size(self, book: Book, counting: Counting = AS_BOOKED) -> BySize:
        """Return a book's figures after the trades, by their size."""
        if (book, counting) not in self._values:
            model, risk = self._portfolio.model, self.risk_of(book, counting)
            self._values[book, counting] = self.impact(counting).value_by_size(model, risk)
        return self._values[book, counting]


def prices_to_try(trades: Iterable[ProposedTrade]) -> list[bool]:
    """Return the values of `Counting.at_fair` that make a difference to some trades."""
    return [False, True] if any(trade.has_gain for trade in trades) else [False]
