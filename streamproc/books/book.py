"""One book: exact balances, and P&L by period."""

from datetime import date
from decimal import Context, Decimal, Inexact
from typing import Literal

from msgspec import Struct, field

Period = Literal["year", "half_year", "month", "week", "day"]
PERIODS: tuple[Period, ...] = ("year", "half_year", "month", "week", "day")

# Wide enough for any sum of products of accepted numbers; rounding would be a bug, and traps.
EXACT = Context(prec=150, traps=[Inexact])
ZERO = Decimal(0)

Legs = dict[str, Decimal]


def periods_ending(day: date, next_day: date) -> list[Period]:
    """The periods that end with trading day `day`, longest first."""

    def names(of: date) -> tuple[object, ...]:
        monday = of.toordinal() - of.weekday()
        return of.year, (of.year, of.month > 6), (of.year, of.month), monday, of

    pairs = zip(PERIODS, names(day), names(next_day), strict=True)
    return [period for period, old, new in pairs if old != new]


def add_legs(balances: Legs, legs: Legs) -> None:
    for currency, amount in legs.items():
        balances[currency] = EXACT.add(balances.get(currency, ZERO), amount)


def format_amount(amount: Decimal) -> str:
    return f"{amount.normalize(EXACT):f}" if amount else "0"


class Book(Struct, eq=False):
    """`balances` and everything after it include the book's descendants."""

    name: str
    slot: int
    # What was booked here by name, and when each of those currencies last changed.
    own: Legs = field(default_factory=dict)
    changed_ms: dict[str, int] = field(default_factory=dict)
    # The latest stamp among the ids that this book has forgotten.
    forgotten_ms: int = -1
    balances: Legs = field(default_factory=dict)
    # Changes that wait for a rate, summed by their currencies: one for cash, two for trades.
    waiting: dict[str, Legs] = field(default_factory=dict)
    # The value at which each period's P&L is zero.
    flat_at: dict[Period, float] = field(default_factory=lambda: dict.fromkeys(PERIODS, 0.0))

    def priced_balance(self, currency: str) -> Decimal:
        """The balance that counts in value: all of it but the changes that wait for a rate."""
        balance = self.balances[currency]
        for legs in self.waiting.values():
            balance = EXACT.subtract(balance, legs.get(currency, ZERO))
        return balance

    def pnl(self, value: float) -> dict[Period, float]:
        return {period: value - flat_at for period, flat_at in self.flat_at.items()}

    def absorb(self, value_before: float, value_after: float) -> None:
        """Keep a change of value, such as a transfer's, out of the P&L."""
        for period, pnl in self.pnl(value_before).items():
            self.flat_at[period] = value_after - pnl
