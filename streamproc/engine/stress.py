"""What a shock to the rates would do to each book."""

from collections.abc import Mapping

import numpy as np

from streamproc.engine.portfolio import Portfolio
from streamproc.limits.ladder import BREACH, TOLERANCE
from streamproc.messages.requests import StressedBook, WouldBreach
from streamproc.risk.outlook import after_shock


def stress_books(
    portfolio: Portfolio, shocks: Mapping[str, float], under: str | None = None
) -> list[StressedBook]:
    """`shocks` are shares, against the reporting currency. They land in one tick."""
    board, model = portfolio.market.board, portfolio.risk
    factors = np.array([1 + shocks.get(currency, 0.0) for currency in board.currencies])
    stressed = []
    for book in portfolio.tree.books:
        if under and not f"{book.name}/".startswith(f"{under}/"):
            continue
        limits = portfolio.enforcer.limits[book.slot]
        before, after = model.measure(book.slot), after_shock(model, book.slot, factors)
        breaches = [
            WouldBreach(name, value, threshold, limits.standing.levels.get(name) == BREACH)
            for name, value, threshold, *_ in limits.gauges(after)
            if value > threshold + TOLERANCE
        ]
        unmoved = [
            currency
            for currency, balance in sorted(book.balances.items())
            if balance and currency != board.currencies[0]
            if currency not in shocks or not board.is_priced(currency)
        ]
        pnl = after.value - before.value
        stressed.append(StressedBook(book.name, pnl, before.var, after.var, breaches, unmoved))
    return stressed
