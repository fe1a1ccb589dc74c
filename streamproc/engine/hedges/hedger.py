"""The ways to hedge one limit of one book, in the quoted pairs."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

import numpy as np

from streamproc.arrays import Floats
from streamproc.engine.book import Book
from streamproc.engine.portfolio import Portfolio
from streamproc.limits.book_limits import Reading
from streamproc.limits.ladder import TOLERANCE
from streamproc.limits.limit import Order
from streamproc.limits.view import BookView
from streamproc.market.interest import forward_points
from streamproc.market.prices import Prices
from streamproc.screen.hedge_path import Deals, cheapest_hedge
from streamproc.var.figures import BookRisk, Valuation

# Aim this far inside ok, so that rounding and the next few ticks do not undo the hedge.
_MARGIN = 0.002
# Where no spread is known the cheapest hedge is the smallest. It also keeps a hedge that earns
# forward points from growing for that reason.
_LEAST_COST = 1e-7
_ATTEMPTS = 6
# Amounts are rounded, so a closed book keeps a few of the smallest steps.
_DUST_STEPS = 10


class BookHedger:
    """Finds orders that bring one of a book's limits back to ok, and says what orders would do."""

    def __init__(self, portfolio: Portfolio, prices: Prices, book: Book, limit: str) -> None:
        self.book = book
        self._portfolio = portfolio
        self._prices = prices
        self._limit = limit
        self._rates = portfolio.market.board.rates
        self._valuations: dict[tuple[Order, ...], Valuation] = {}
        self._readings: dict[tuple[Order, ...], list[Reading]] = {}

    # The remedies that a limit can choose from.

    def cheapest(self) -> list[Order]:
        """Return the cheapest orders that cut volatility until the limit is ok."""
        pairs, deals = self._deals
        exposures = self._risk.holdings * self._rates
        covariance = self._covariance(exposures)
        variance = float(exposures @ covariance @ exposures)

        def keeping(share: float) -> list[Order]:
            sizes = cheapest_hedge(exposures, covariance, deals, variance * share**2)
            purchases, sales = sizes[: len(pairs)], sizes[len(pairs) :]
            orders = []
            for pair, worth in zip(pairs, (purchases - sales).tolist(), strict=True):
                if worth:
                    price = self._prices[pair]
                    if amount := round(worth / price.base_rate, price.places):
                        orders.append((pair, amount))
            return orders

        return self._aim(keeping)

    def scaled_down(self) -> list[Order]:
        """Return orders that close the same share of every position, whatever the correlations."""
        orders = self._aim(lambda share: self._closing(1 - min(share, 1.0))) or self._closing(1.0)
        return orders if self._does_it(orders) else []

    def trimming(self, currency: str) -> list[Order]:
        """Return one order, in the currency's cheapest pair that breaches no other position."""
        board = self._portfolio.market.board
        if not board.is_priced(currency):
            return []
        reading = self._reading([])
        surplus = reading.value - self._ok_below(reading) * (1 - _MARGIN)
        change = -math.copysign(surplus, float(self.book.ledger.total.balances[currency]))
        pairs, _ = self._deals
        slot = board.currency_slots[currency]
        candidates = [
            (pair, self._prices[pair].amount_that_adds(slot, change))
            for pair in pairs
            if currency in self._prices[pair].pair
        ]
        working = [order for order in candidates if self._does_it([order])]

        def cost_then_var(order: Order) -> tuple[float, float]:
            return round(self._cost_share(*order), 9), self.valuation([order]).var

        return [min(working, key=cost_then_var)] if working else []

    def closing(self) -> list[Order]:
        """Return the orders that close every foreign position, or none if only dust is left."""
        orders = self._closing(1.0)
        steps = (abs(amount) * 10 ** self._prices[pair].places for pair, amount in orders)
        return orders if max(steps, default=0) > _DUST_STEPS else []

    # What orders would do.

    def valuation(self, orders: list[Order]) -> Valuation:
        """Return the book's figures as the engine would have them after booking the orders."""
        key = tuple(orders)
        if key not in self._valuations:
            trades = np.zeros((len(orders), len(self._rates)))
            for row, (pair, amount) in enumerate(orders):
                price = self._prices[pair]
                trades[row, price.base] = amount
                trades[row, price.counter] = -amount * price.of(amount)
            self._valuations[key] = self._portfolio.model.value_after(self._risk, trades)
        return self._valuations[key]

    def cost(self, orders: list[Order]) -> float:
        """Return the orders' spreads and forward points, in the reporting currency."""
        return sum(
            abs(amount) * self._prices[pair].base_rate * self._cost_share(pair, amount)
            for pair, amount in orders
        )

    def is_helped_by(self, orders: list[Order]) -> bool:
        """Return whether the orders lower the book's VaR, and take no limit further over."""
        if self.valuation(orders).var >= self.valuation([]).var:
            return False
        # Closing a book after a loss must be allowed to pay the spread.
        harmed = self._harmed_by(orders)
        return all(before.limit.closes_book and before.excess > 0 for before in harmed)

    @cached_property
    def _risk(self) -> BookRisk:
        return self._portfolio.risk_of(self.book)

    def _closing(self, share: float) -> list[Order]:
        """Sell a share of each currency down its chain, the furthest out first."""
        to_close = (self._risk.holdings * share).tolist()
        orders = []
        for slot, parent, pair in self._prices.chains:
            if not to_close[slot]:
                continue
            price = self._prices[pair]
            amount = price.amount_that_adds(slot, -to_close[slot])
            proceeds = -amount * price.of(amount) if price.base == slot else amount
            to_close[parent] += proceeds
            if amount:
                orders.append((pair, amount))
        return orders

    def _aim(self, keeping: Callable[[float], list[Order]]) -> list[Order]:
        """Try the orders that keep a share of the risk, see what they give, and aim again.

        The first try can miss, since the book may be refitted and a budget pays for the spread.
        """
        share = 1.0
        orders: list[Order] = []
        best: list[Order] = []
        for attempt in range(_ATTEMPTS):
            share *= min(self._ok_over_value(orders), 2.0) * (1 - _MARGIN)
            orders = keeping(share)
            if self._does_it(orders):
                best = orders
                if attempt or self._ok_over_value(orders) < 1.02:
                    break
        return best

    def _does_it(self, orders: list[Order]) -> bool:
        if not orders or self._ok_over_value(orders) < 1:
            return False
        return not any(before.limit.binds_hedges for before in self._harmed_by(orders))

    def _harmed_by(self, orders: list[Order]) -> list[Reading]:
        """Return the present readings of the limits that the orders take over, or further over."""
        both = zip(self._all_readings([]), self._all_readings(orders), strict=True)
        return [
            before for before, after in both if after.value > max(before.value, after.threshold)
        ]

    def _ok_over_value(self, orders: list[Order]) -> float:
        """Return the limit's highest value that is ok, divided by its value after the orders."""
        reading = self._reading(orders)
        return self._ok_below(reading) / reading.value if reading.value else math.inf

    def _ok_below(self, reading: Reading) -> float:
        return self.book.limits.ladder.ok_below(reading.threshold) - TOLERANCE / 2

    def _reading(self, orders: list[Order]) -> Reading:
        readings = self._all_readings(orders)
        return next(reading for reading in readings if reading.limit.name == self._limit)

    def _all_readings(self, orders: list[Order]) -> list[Reading]:
        key = tuple(orders)
        if key not in self._readings:
            added: dict[str, float] = defaultdict(float)
            for pair, amount in orders:
                price = self._prices[pair]
                added[price.pair.base] += amount
                added[price.pair.counter] -= amount * price.of(amount)
            view = BookView(self.valuation(orders), self.book.ledger, added)
            self._readings[key] = self.book.limits.readings(view)
        return self._readings[key]

    @cached_property
    def _deals(self) -> tuple[list[int], Deals]:
        """The pairs to hedge in, and the purchases and then the sales of each as deals.

        They are among what the book holds and the chains of that, so a hedge opens no new bet.
        """
        involved = (self._risk.holdings != 0).tolist()
        involved[0] = True
        for slot, parent, _ in self._prices.chains:
            involved[parent] |= involved[slot]
        pairs, bases, counters = [], [], []
        for pair, base, counter in self._prices.quoted:
            if involved[base] and involved[counter]:
                pairs.append(pair)
                bases.append(base)
                counters.append(counter)
        costs = [self._cost_share(pair, side) for side in (1, -1) for pair in pairs]
        buys = np.array(bases + counters, np.int64)
        sells = np.array(counters + bases, np.int64)
        return pairs, Deals(buys, sells, np.maximum(np.array(costs), _LEAST_COST))

    def _covariance(self, exposures: Floats) -> Floats:
        """Return the covariance, with the open bar's shock if that is what sets the volatility."""
        calm, shocked = self._portfolio.market.marks.covariance, self._prices.shocked_covariance
        return shocked if exposures @ (shocked - calm) @ exposures > 0 else calm

    def _cost_share(self, pair: int, amount: float) -> float:
        """Return half the spread, and the forward points over the horizon, as a share."""
        price, interest = self._prices[pair], self._portfolio.config.interest
        points = forward_points(interest, *price.pair, self.book.spec.horizon)
        return price.half_spread + (points if amount > 0 else -points)
