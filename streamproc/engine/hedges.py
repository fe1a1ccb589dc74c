"""Hedge proposals: the cheapest trades that return a limit to ok."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import islice

import numpy as np

from streamproc.books.book import Book, format_amount
from streamproc.books.interest import forward_points
from streamproc.engine.portfolio import Portfolio
from streamproc.limits.book_limits import Gauge
from streamproc.limits.ladder import BREACH, OK, TOLERANCE
from streamproc.limits.pretrade import step_of
from streamproc.market.covariance import Floats
from streamproc.records import Hedge, HedgeTrade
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

Order = tuple[int, float]  # a pair's slot, and how much of its base to buy


def propose_hedge(portfolio: Portfolio, book: Book, limit: str) -> Hedge | None:
    """None where no trade can help. For a loss breach, the trades that close the book."""
    desk = _Desk(portfolio, book, limit)
    level = desk.limits.standing.levels.get(limit, OK)
    if level == OK or limit == "data":
        return None
    if limit.startswith("loss_"):
        return desk.proposal(desk.closing(1.0)) if level == BREACH else None
    if limit.startswith("position:"):
        return desk.proposal(desk.trimming(limit.partition(":")[2]))
    return desk.proposal(desk.cheapest() or desk.scaled_down())


class _Desk:
    """One book and one of its limits, against the quoted pairs."""

    def __init__(self, portfolio: Portfolio, book: Book, limit: str) -> None:
        self._portfolio, self._book, self._limit = portfolio, book, limit
        self._board, self._marks = portfolio.market.board, portfolio.market.marks
        self._stance = stance_of(portfolio.risk, book.slot, portfolio.risk.choices[book.slot])
        self._rates = self._marks.currencies["rate"]
        self.limits = portfolio.enforcer.limits[book.slot]
        self._outcomes: dict[tuple[Order, ...], tuple[Risk, list[Gauge]]] = {}

    def proposal(self, orders: list[Order]) -> Hedge | None:
        if not orders:
            return None
        trades = [HedgeTrade(str(self._board.pairs[p]), n, self._price(p, n)) for p, n in orders]
        book = self._where(orders)
        held = sorted(book.balances.items())
        return Hedge(
            book=book.name,
            limit=self._limit,
            trades=trades,
            var_after=self._outcome(orders)[0].var,
            cost=sum(abs(n) * self._base_rate(p) * self._cost(p, n) for p, n in orders),
            assumes={currency: format_amount(amount) for currency, amount in held if amount},
            basis=self._portfolio.tree.lineage(self._book)[0].changes,
        )

    def cheapest(self) -> list[Order]:
        pairs, deals = self._deals
        covariance, exposures = self._covariance(), self._stance.holdings * self._rates
        variance = float(exposures @ covariance @ exposures)

        def keeping(share: float) -> list[Order]:
            sizes = cheapest_hedge(exposures, covariance, deals, variance * share**2)
            bought = sizes[: len(pairs)] - sizes[len(pairs) :]
            orders = (
                self._order(pairs[each], float(bought[each]) / self._base_rate(pairs[each]))
                for each in np.flatnonzero(bought).tolist()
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
        for slot in reversed(self._marks.order.tolist()):
            if to_close[slot]:
                currency = self._marks.currencies[slot]
                pair, amount = self._adding(int(currency["pair"]), slot, -to_close[slot])
                to_close[currency["parent"]] += amount * (
                    -self._price(pair, amount) if currency["is_base"] else 1
                )
                orders += [(pair, amount)] if amount else []
        return orders

    def trimming(self, currency: str) -> list[Order]:
        """One trade, in the cheapest pair of that currency that breaches no other position."""
        if not self._board.is_priced(currency):
            return []
        slot, balance = self._board.currency_slots[currency], float(self._book.balances[currency])
        gauge = self._gauge([])
        change = -math.copysign(gauge.value - self._ok_below(gauge) * (1 - _MARGIN), balance)
        pairs = self._marks.pairs
        choices = [
            [self._adding(pair, slot, change)]
            for pair in self._deals[0]
            if slot in (pairs["base"][pair], pairs["counter"][pair])
        ]
        working = [orders for orders in choices if self._does_it(orders)]

        def rank(orders: list[Order]) -> tuple[float, float]:
            return round(self._cost(*orders[0]), 9), self._outcome(orders)[0].var

        return min(working, key=rank, default=[])

    def _where(self, orders: list[Order]) -> Book:
        """In a child that has the same trouble and is helped too, or it would be hedged twice."""
        portfolio = self._portfolio
        troubled = (
            _Desk(portfolio, child, self._limit)
            for child in portfolio.tree.children(self._book)
            if self._limit in portfolio.enforcer.limits[child.slot].standing.levels
        )
        helped = (each for each in islice(troubled, _CHILDREN_TRIED) if each._is_helped_by(orders))
        return desk._where(orders) if (desk := next(helped, None)) else self._book

    def _is_helped_by(self, orders: list[Order]) -> bool:
        (risk_before, before), (risk_after, after) = self._outcome([]), self._outcome(orders)
        return risk_after.var < risk_before.var and all(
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
        before, after = self._outcome([])[1], self._outcome(orders)[1]
        return not any(
            now.name.startswith("position:") and now.value > max(was.value, now.threshold)
            for was, now in zip(before, after, strict=True)
        )

    def _ok_below(self, gauge: Gauge) -> float:
        return self.limits.ladder.ok_below(gauge.threshold) - TOLERANCE / 2

    def _gauge(self, orders: list[Order]) -> Gauge:
        return next(gauge for gauge in self._outcome(orders)[1] if gauge.name == self._limit)

    def _outcome(self, orders: list[Order]) -> tuple[Risk, list[Gauge]]:
        """As the engine would have it after booking the orders one by one."""
        if (key := tuple(orders)) not in self._outcomes:
            trades, added = np.zeros((len(orders), len(self._rates))), dict[str, float]()
            for trade, (pair, amount) in zip(trades, orders, strict=True):
                legs = (amount, -amount * self._price(pair, amount))
                for currency, leg in zip(self._board.pairs[pair], legs, strict=True):
                    trade[self._board.currency_slots[currency]] = leg
                    added[currency] = added.get(currency, 0.0) + leg
            risk = after_trades(self._portfolio.risk, self._stance, trades)
            self._outcomes[key] = risk, self.limits.gauges(risk, added)
        return self._outcomes[key]

    @cached_property
    def _deals(self) -> tuple[list[int], Deals]:
        """Pairs among what the book holds and the chains of that: a hedge opens no new bet."""
        pairs, currencies = self._marks.pairs, self._marks.currencies
        involved, parents = (self._stance.holdings != 0).tolist(), currencies["parent"].tolist()
        involved[0] = True
        for slot in reversed(self._marks.order.tolist()):
            involved[parents[slot]] |= involved[slot]
        known = np.array(involved)
        quoted = (pairs["fresh"] & ~pairs["suspect"]) | (pairs["last"] > pairs["first"])
        usable = np.flatnonzero(quoted & known[pairs["base"]] & known[pairs["counter"]])
        base, counter = pairs["base"][usable], pairs["counter"][usable]
        half_spread = pairs["spread"][usable] / pairs["mid"][usable] / 2
        points = np.array([self._points(pair) for pair in usable.tolist()])
        costs = np.maximum(
            np.concatenate([half_spread + points, half_spread - points]), _LEAST_COST
        )
        deals = Deals(np.concatenate([base, counter]), np.concatenate([counter, base]), costs)
        return usable.tolist(), deals

    def _covariance(self) -> Floats:
        """With the open bar's shock in it, if that is what sets the volatility."""
        clock, returns = self._portfolio.market.clock, self._marks.currencies["bar_return"]
        calm, exposures = self._marks.covariance, self._stance.holdings * self._rates
        shocked: Floats = clock["bar_decay"] * calm + clock["bar_gain"] * np.outer(returns, returns)
        return shocked if exposures @ (shocked - calm) @ exposures > 0 else calm

    def _adding(self, pair: int, slot: int, change: float) -> Order:
        """The order in `pair` that changes the balance of one of its currencies by `change`."""
        if self._marks.pairs["base"][pair] == slot:
            return self._order(pair, change)
        return self._order(pair, -change / self._price(pair, -change))

    def _order(self, pair: int, amount: float) -> Order:
        return pair, round(amount, round(-math.log10(step_of(self._base_rate(pair)))))

    def _base_rate(self, pair: int) -> float:
        return self._board.rate_of(self._board.pairs[pair].base)

    def _price(self, pair: int, amount: float) -> float:
        """The ask for a purchase, and the bid for a sale."""
        mid, spread = self._marks.pairs["mid"][pair], self._marks.pairs["spread"][pair]
        return float(f"{max(mid + math.copysign(spread, amount) / 2, mid / 100):.12g}")

    def _cost(self, pair: int, amount: float) -> float:
        """As a share of the amount: half the spread, and the forward points over the horizon."""
        mid, spread = self._marks.pairs["mid"][pair], self._marks.pairs["spread"][pair]
        return float(spread / mid / 2) + self._points(pair) * (1 if amount > 0 else -1)

    def _points(self, pair: int) -> float:
        interest = self._portfolio.config.interest
        return forward_points(interest, *self._board.pairs[pair], self._stance.choice.horizon)
