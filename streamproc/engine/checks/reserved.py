"""A bound on where a book may stand, given the trades that others have reserved.

Any of those trades may be done and any dropped, so none may be counted on to offset another.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from itertools import product

import numpy as np

from streamproc.arrays import Floats
from streamproc.books.reservations import Reservation
from streamproc.engine.checks.trial import Prospect
from streamproc.instruments.kinds.forward import Forward
from streamproc.market.market import Market
from streamproc.var.figures import BookRisk, Estimate, Multipliers, Valuation
from streamproc.var.method import BySize
from streamproc.var.model import RiskModel

# Reserved trades in this many pairs are tried in every combination. The rest are taken to add
# all of their own volatility, which is never less than the truth.
_PAIRS_COMBINED = 3


@dataclass
class _PairTotals:
    """What all the reserved sales in one pair, and all the purchases, would add to the holdings."""

    sells: Floats
    buys: Floats


def as_holdings(market: Market, legs: Mapping[str, float], value_date: date | None) -> Floats:
    """Return what a proposed trade would add to a book's holdings, by currency slot."""
    trade = Forward({currency: Decimal(leg) for currency, leg in legs.items()}, value_date)
    holdings = np.zeros(len(market.board.currencies))
    for currency, amount in trade.holdings(market).items():
        holdings[market.board.currency_slots[currency]] = amount
    return holdings


def prospect_with_reserved(
    model: RiskModel, book: BookRisk, trade: Floats, reservations: Sequence[Reservation]
) -> Prospect:
    """Return the prospect for a trade, one unit of which adds `trade` to the book's holdings."""
    market = model.market
    reserved = np.array([as_holdings(market, held.legs, held.value_date) for held in reservations])
    sales, purchases = _sales_and_purchases(reservations)
    # Each trade's loss against the market counts, and none's gain does.
    cost = sum(max(0.0, -float(holdings @ market.board.rates)) for holdings in reserved)
    if bound := model.method(book.spec).worst_case(book, reserved, trade):

        def after_costs(size: float) -> Valuation:
            return bound(size).less(cost)

        all_done = model.value_after(book, reserved)
        all_done = all_done.less(all_done.value - after_costs(0.0).value)
        return Prospect([after_costs], sales, purchases, [all_done])
    refitted = model.method(book.spec).highest_multipliers(book, reserved, trade)
    totals = _totals_by_pair(reservations, reserved)
    cases, reachable = zip(*_corners(model, book, trade, totals, cost, refitted), strict=True)
    return Prospect(cases, sales, purchases, reachable)


def _sales_and_purchases(
    reservations: Sequence[Reservation],
) -> tuple[dict[str, float], dict[str, float]]:
    sales: dict[str, float] = defaultdict(float)
    purchases: dict[str, float] = defaultdict(float)
    for reservation in reservations:
        for currency, leg in reservation.legs.items():
            sales[currency] += min(leg, 0.0)
            purchases[currency] += max(leg, 0.0)
    return sales, purchases


def _totals_by_pair(reservations: Sequence[Reservation], reserved: Floats) -> list[_PairTotals]:
    by_pair: dict[tuple[str, ...], _PairTotals] = {}
    for reservation, holdings in zip(reservations, reserved, strict=True):
        # By alphabet, so that a pair and its inverse are one.
        pair = tuple(sorted(reservation.legs))
        if pair not in by_pair:
            by_pair[pair] = _PairTotals(np.zeros(len(holdings)), np.zeros(len(holdings)))
        totals = by_pair[pair]
        if reservation.legs[pair[0]] > 0:
            totals.buys += holdings
        else:
            totals.sells += holdings
    return list(by_pair.values())


def _corners(
    model: RiskModel,
    book: BookRisk,
    trade: Floats,
    totals: list[_PairTotals],
    cost: float,
    refitted: Callable[[float], Multipliers],
) -> list[tuple[BySize, Valuation]]:
    """Return, for each corner, a bound on the valuation with the trade, and the one without it.

    The reserved trades in one pair lie on a line, so the worst volatility is with all of its sales
    or with all of its purchases. A corner is one such choice for each pair.
    """
    rates = model.market.board.rates
    choices = [np.array([pair.sells, pair.buys]) for pair in totals]
    choices.sort(key=lambda both: -np.abs(both * rates).sum())
    added_volatility = sum(
        max(model.value(book.with_holdings(side)).volatility for side in both)
        for both in choices[_PAIRS_COMBINED:]
    )
    now = model.value(book).estimate

    def corner(added: Floats) -> tuple[BySize, Valuation]:
        value_at = model.value_by_size(book.with_holdings(book.holdings + added), trade)
        # The corner's own gain or loss against the market gives way to `cost`.
        lost = cost + float(added @ rates)

        def bound(size: float) -> Valuation:
            exact = value_at(size)
            # Which fit the book ends with depends on the order of booking, so take the highest.
            var, cvar = refitted(size)
            var = max(var, exact.estimate.var_per_volatility, now.var_per_volatility)
            cvar = max(cvar, exact.estimate.cvar_per_volatility, now.cvar_per_volatility)
            volatility = exact.volatility + added_volatility
            estimate = Estimate.multiple(exact.estimate.method, volatility, (var, cvar), 1.0)
            return Valuation(exact.value - lost, volatility, estimate, exact.holdings, exact.market)

        return bound, value_at(0.0).less(lost)

    return [corner(np.sum(sides, axis=0)) for sides in product(*choices[:_PAIRS_COMBINED])]
