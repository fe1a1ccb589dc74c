"""Hedge proposals: the cheapest trades that return a limit to ok."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from itertools import islice

import numpy as np

from streamproc.books.book import Book, format_amount
from streamproc.books.interest import forward_points
from streamproc.engine.portfolio import Portfolio
from streamproc.engine.prices import Order, Prices
from streamproc.limits.book_limits import DataFaults, Gauge
from streamproc.limits.ladder import BREACH, OK, TOLERANCE
from streamproc.market.covariance import Floats
from streamproc.messages.records import Hedge, HedgeTrade, LimitReading
from streamproc.risk.hedging import Deals, cheapest_hedge
from streamproc.risk.model import Risk
from streamproc.risk.outlook import after_trades, stance_of

# Aim this far inside ok, so that rounding and the next few ticks do not undo the hedge.
_MARGIN = 0.002
# Where no spread is known the cheapest hedge is the smallest. It also keeps a hedge that earns
# forward points from growing for that reason.
_LEAST_COST = 1e-7
_ATTEMPTS = 6
_CHILDREN_TRIED = 8
# Amounts are rounded, so a closed book keeps a few of the smallest steps.
_DUST_STEPS = 10


def next_hedge(portfolio: Portfolio, top: Book) -> Hedge | None:
    """For a breach in the deepest book at or below `top` that can trade.

    A child's hedge counts in its parent, but not the other way round, so the parent goes last.
    """
    prices = Prices(portfolio.market)
    for book in sorted(portfolio.tree.subtree(top), key=lambda each: -each.name.count("/")):
        limits = portfolio.enforcer.limits[book.slot]
        if BREACH in limits.standing.levels.values() and limits.standing.trading_state != "halted":
            readings = limits.readings(portfolio.risk.measure(book.slot), DataFaults())
            breached = {name: each for name, each in readings.items() if each.status == "breach"}
            # Once closed after a loss it stays closed, even if its cash breaches a position limit.
            losses = {name: each for name, each in breached.items() if name.startswith("loss_")}
            if hedge := most_urgent_hedge(portfolio, prices, book, losses or breached):
                return hedge
    return None


def most_urgent_hedge(
    portfolio: Portfolio, prices: Prices, book: Book, limits: Mapping[str, LimitReading]
) -> Hedge | None:
    def urgency(name: str) -> tuple[bool, bool, float]:
        limit = limits[name]
        return limit.status == "breach", name.startswith("loss_"), limit.utilisation or math.inf

    troubled = sorted((name for name in limits if limits[name].status != "ok"), key=urgency)
    hedges = (propose_hedge(portfolio, prices, book, name) for name in reversed(troubled))
    return next(filter(None, hedges), None)


def propose_hedge(portfolio: Portfolio, prices: Prices, book: Book, limit: str) -> Hedge | None:
    """None where no trade can help. For a loss breach, the trades that close the book."""
    level = portfolio.enforcer.limits[book.slot].standing.levels.get(limit, OK)
    if level == OK or limit == "data" or (limit.startswith("loss_") and level != BREACH):
        return None
    desk = _Desk(portfolio, prices, book, limit)
    if limit.startswith("loss_"):
        orders = desk.closing(1.0)
        is_dust = all(abs(n) * 10 ** prices[pair].places <= _DUST_STEPS for pair, n in orders)
        return None if is_dust else desk.proposal(orders)
    if limit.startswith("position:"):
        return desk.proposal(desk.trimming(limit.partition(":")[2]))
    return desk.proposal(desk.cheapest() or desk.scaled_down())


class _Desk:
    """One book and one of its limits, against the quoted pairs."""

    def __init__(self, portfolio: Portfolio, prices: Prices, book: Book, limit: str) -> None:
        self._portfolio, self._prices, self._book, self._limit = portfolio, prices, book, limit
        self._board, self._marks = portfolio.market.board, portfolio.market.marks
        self._stance = stance_of(portfolio.risk, book.slot, portfolio.risk.choices[book.slot])
        self._rates = self._marks.currencies["rate"]
        self.limits = portfolio.enforcer.limits[book.slot]
        self._risks: dict[tuple[Order, ...], Risk] = {}
        self._readings: dict[tuple[Order, ...], list[Gauge]] = {}

    def proposal(self, orders: list[Order]) -> Hedge | None:
        if not orders:
            return None
        prices = self._prices
        trades = [HedgeTrade(str(prices[p].pair), n, prices[p].of(n)) for p, n in orders]
        book = self._where(orders)
        held = sorted(book.balances.items())
        return Hedge(
            book=book.name,
            limit=self._limit,
            trades=trades,
            var_after=self._risk(orders).var,
            cost=sum(abs(n) * prices[p].base_rate * self._cost(p, n) for p, n in orders),
            assumes={currency: format_amount(amount) for currency, amount in held if amount},
            basis=self._portfolio.tree.lineage(self._book)[0].changes,
        )

    def cheapest(self) -> list[Order]:
        pairs, deals = self._deals
        covariance, exposures = self._covariance(), self._stance.holdings * self._rates
        variance = float(exposures @ covariance @ exposures)

        def keeping(share: float) -> list[Order]:
            sizes = cheapest_hedge(exposures, covariance, deals, variance * share**2)
            bought = (sizes[: len(pairs)] - sizes[len(pairs) :]).tolist()
            orders = (
                self._prices.order(pair, worth / self._prices[pair].base_rate)
                for pair, worth in zip(pairs, bought, strict=True)
                if worth
            )
            return [order for order in orders if order[1]]

        return self._aim(keeping)

    def scaled_down(self) -> list[Order]:
        """Close the same share of everything, which works whatever the correlations are."""
        orders = self._aim(lambda share: self.closing(1 - min(share, 1.0))) or self.closing(1.0)
        return orders if self._does_it(orders) else []

    def closing(self, share: float) -> list[Order]:
        """Sell each currency down its chain, the furthest from the reporting currency first."""
        to_close, orders = (self._stance.holdings * share).tolist(), []
        for slot, parent, pair in self._prices.chains:
            if to_close[slot]:
                price, (_, amount) = (
                    self._prices[pair],
                    self._prices.adding(pair, slot, -to_close[slot]),
                )
                to_close[parent] += -amount * price.of(amount) if price.base == slot else amount
                orders += [(pair, amount)] if amount else []
        return orders

    def trimming(self, currency: str) -> list[Order]:
        """One trade, in the cheapest pair of that currency that breaches no other position."""
        if not self._board.is_priced(currency):
            return []
        slot, balance = self._board.currency_slots[currency], float(self._book.balances[currency])
        gauge = self._gauge([])
        change = -math.copysign(gauge.value - self._ok_below(gauge) * (1 - _MARGIN), balance)
        choices = [
            [self._prices.adding(pair, slot, change)]
            for pair in self._deals[0]
            if currency in self._prices[pair].pair
        ]
        working = [orders for orders in choices if self._does_it(orders)]

        def rank(orders: list[Order]) -> tuple[float, float]:
            return round(self._cost(*orders[0]), 9), self._risk(orders).var

        return min(working, key=rank, default=[])

    def _where(self, orders: list[Order]) -> Book:
        """In a child that has the same trouble and is helped too, or it would be hedged twice."""
        troubled = (
            _Desk(self._portfolio, self._prices, child, self._limit)
            for child in self._troubled_below(self._book)
        )
        helped = (each for each in islice(troubled, _CHILDREN_TRIED) if each._is_helped_by(orders))
        return desk._where(orders) if (desk := next(helped, None)) else self._book

    def _troubled_below(self, book: Book) -> Iterator[Book]:
        """Children, looking through those that have no limits."""
        for child in self._portfolio.tree.children(book):
            limits = self._portfolio.enforcer.limits[child.slot]
            if not limits.enforced:
                yield from self._troubled_below(child)
            elif (
                self._limit in limits.standing.levels and limits.standing.trading_state != "halted"
            ):
                yield child

    def _is_helped_by(self, orders: list[Order]) -> bool:
        before, after = self._gauges([]), self._gauges(orders)
        return self._risk(orders).var < self._risk([]).var and all(
            # Closing a book after a loss must be allowed to pay the spread.
            now.value <= max(was.value, now.threshold)
            or (now.flat_at is not None and was.value > was.threshold)
            for was, now in zip(before, after, strict=True)
        )

    def _aim(self, keeping: Callable[[float], list[Order]]) -> list[Order]:
        """Try the orders that keep a share of the risk, see what they give, and aim again.

        The first try can miss, as the model may learn anew and a budget pays for the spread.
        """
        share, orders, best = 1.0, list[Order](), list[Order]()
        for attempt in range(_ATTEMPTS):
            share *= min(self._leeway(orders), 2.0) * (1 - _MARGIN)
            orders = keeping(share)
            if self._does_it(orders):
                best = orders
                if attempt or self._leeway(orders) < 1.02:
                    break
        return best

    def _leeway(self, orders: list[Order]) -> float:
        """The value that is ok, over the value after `orders`."""
        gauge = self._gauge(orders)
        return self._ok_below(gauge) / gauge.value if gauge.value else math.inf

    def _does_it(self, orders: list[Order]) -> bool:
        if not orders or self._leeway(orders) < 1:
            return False
        before, after = self._gauges([]), self._gauges(orders)
        return not any(
            now.name.startswith("position:") and now.value > max(was.value, now.threshold)
            for was, now in zip(before, after, strict=True)
        )

    def _ok_below(self, gauge: Gauge) -> float:
        return self.limits.ladder.ok_below(gauge.threshold) - TOLERANCE / 2

    def _gauge(self, orders: list[Order]) -> Gauge:
        return next(gauge for gauge in self._gauges(orders) if gauge.name == self._limit)

    def _risk(self, orders: list[Order]) -> Risk:
        """As the engine would have it after booking the orders one by one."""
        if (key := tuple(orders)) not in self._risks:
            trades = np.zeros((len(orders), len(self._rates)))
            for row, (pair, amount) in enumerate(orders):
                price = self._prices[pair]
                trades[row, price.base] = amount
                trades[row, price.counter] = -amount * price.of(amount)
            self._risks[key] = after_trades(self._portfolio.risk, self._stance, trades)
        return self._risks[key]

    def _gauges(self, orders: list[Order]) -> list[Gauge]:
        if (key := tuple(orders)) not in self._readings:
            added: dict[str, float] = defaultdict(float)
            for pair, amount in orders:
                price = self._prices[pair]
                added[price.pair.base] += amount
                added[price.pair.counter] -= amount * price.of(amount)
            self._readings[key] = self.limits.gauges(self._risk(orders), added)
        return self._readings[key]

    @cached_property
    def _deals(self) -> tuple[list[int], Deals]:
        """Pairs among what the book holds and the chains of that: a hedge opens no new bet."""
        involved = (self._stance.holdings != 0).tolist()
        involved[0] = True
        for slot, parent, _ in self._prices.chains:
            involved[parent] |= involved[slot]
        usable = [each for each in self._prices.quoted if involved[each[1]] and involved[each[2]]]
        pairs, bases, counters = ([each[side] for each in usable] for side in range(3))
        costs = [max(self._cost(pair, side), _LEAST_COST) for side in (1, -1) for pair in pairs]
        buys, sells = np.array(bases + counters, np.int64), np.array(counters + bases, np.int64)
        return pairs, Deals(buys, sells, np.array(costs))

    def _covariance(self) -> Floats:
        """With the open bar's shock in it, if that is what sets the volatility."""
        calm, shocked = self._marks.covariance, self._prices.shocked_covariance
        exposures = self._stance.holdings * self._rates
        return shocked if exposures @ (shocked - calm) @ exposures > 0 else calm

    def _cost(self, pair: int, amount: float) -> float:
        """As a share of the amount: half the spread, and the forward points over the horizon."""
        price, interest = self._prices[pair], self._portfolio.config.interest
        points = forward_points(interest, *price.pair, self._stance.choice.horizon)
        return price.half_spread + (points if amount > 0 else -points)
