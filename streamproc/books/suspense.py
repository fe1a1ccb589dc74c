"""Suspense: the gains of off-market trades, which are kept out of value, P&L and limits.

Such a trade counts as if it had been dealt at the fair price. What its own price adds to that is an
amount of one currency, and waits here. Keeping the amount out, and not only its worth, matters: a
price that is a thousand times off would otherwise leave a position that swamps the book's real P&L.
"""

from datetime import date
from decimal import Decimal
from typing import NamedTuple

from streamproc.instruments.legs import EXACT, ZERO
from streamproc.market.market import Market


class Account(NamedTuple):
    """Where in suspense an amount waits."""

    currency: str
    # The value date of the trade that it came from, if that had one.
    due: date | None
    # Whether a statement has since given the book's cash in this currency. The amount is then no
    # longer part of a balance, and only its P&L is still to be counted.
    is_stated: bool = False

    def due_after(self, today: date) -> date | None:
        """Return the value date if it is still to come, or None if the amount is cash by now."""
        return self.due if self.due and self.due > today else None


Gains = dict[Account, Decimal]


def add_gains(total: Gains, gains: Gains) -> None:
    """Add `gains` to `total`, in place. An account that comes to nothing is dropped."""
    for account, amount in gains.items():
        total[account] = EXACT.add(total.get(account, ZERO), amount)
        if not total[account]:
            del total[account]


def reversed_gains(gains: Gains) -> Gains:
    """Return the gains that take some others back."""
    return {account: amount.copy_negate() for account, amount in gains.items()}


def worth_of(gains: Gains, market: Market) -> float:
    """Return what gains are worth today, in the reporting currency."""
    worths = [
        float(amount) * market.board.rate_of(currency) * market.discount(currency, due)
        for (currency, due, _), amount in gains.items()
    ]
    # Sorted, so that the last digit does not depend on the order of booking.
    return sum(sorted(worths), 0.0)
