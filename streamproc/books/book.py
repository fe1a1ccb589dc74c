"""One book: exact balances, and P&L by period."""

import math
from collections.abc import Callable, Iterable
from datetime import date
from decimal import Context, Decimal, Inexact
from typing import Literal

from msgspec import Struct, field

from streamproc.books.dealing import Dealing

# Only a book that splits its day into daytime and night has a session.
Period = Literal["year", "half_year", "month", "week", "day", "session"]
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


def add_forward(forwards: dict[date, Legs], due: date, legs: Legs) -> None:
    add_legs(forwards.setdefault(due, {}), legs)
    if not any(forwards[due].values()):
        del forwards[due]


class Waiting(Struct):
    """Changes that wait for a rate, summed: cash in one currency, or trades in two."""

    legs: Legs
    due: date | None


class Book(Struct, eq=False):
    """`balances` and everything after it include the book's descendants."""

    name: str
    slot: int
    # What was booked here by name, and when each of those currencies last changed.
    own: Legs = field(default_factory=dict)
    own_forwards: dict[date, Legs] = field(default_factory=dict)
    changed_ms: dict[str, int] = field(default_factory=dict)
    # The latest stamp among the ids that this book has forgotten.
    forgotten_ms: int = -1
    balances: Legs = field(default_factory=dict)  # forwards count in full
    forwards: dict[date, Legs] = field(default_factory=dict)
    waiting: dict[str, Waiting] = field(default_factory=dict)
    changes: int = 0
    dealing: Dealing = field(default_factory=Dealing)
    # The value at which each period's P&L is zero.
    flat_at: dict[Period, float] = field(default_factory=lambda: dict.fromkeys(PERIODS, 0.0))

    def priced_balance(self, currency: str) -> Decimal:
        """The balance that counts in value: all of it but the changes that wait for a rate."""
        if not self.waiting:
            return self.balances[currency]
        waiting = (each.legs for each in self.waiting.values())
        return _less(self.balances[currency], currency, waiting)

    def cash(self, currency: str) -> Decimal:
        return _less(self.balances[currency], currency, self.forwards.values())

    def own_cash(self, currency: str) -> Decimal:
        return _less(self.own.get(currency, ZERO), currency, self.own_forwards.values())

    def present_balance(
        self, currency: str, discount: Callable[[str, date | None], float]
    ) -> float:
        """The priced balance, with each forward leg at what it is worth today."""
        if not (self.forwards or self.waiting):
            return float(self.balances[currency])
        dated = [(due, legs, 1) for due, legs in self.forwards.items()]
        dated += [(each.due, each.legs, -1) for each in self.waiting.values() if each.due]
        return float(self.priced_balance(currency)) + math.fsum(
            sign * float(legs[currency]) * (discount(currency, due) - 1)
            for due, legs, sign in dated
            if currency in legs
        )

    def settle(self, today: date, opened_ms: int) -> None:
        """Forwards that have come due are cash, which no statement from before today knows of."""
        for due in [due for due in self.own_forwards if due <= today]:
            for currency in self.own_forwards.pop(due):
                self.changed_ms[currency] = max(opened_ms, self.changed_ms.get(currency, 0))
        for due in [due for due in self.forwards if due <= today]:
            del self.forwards[due]

    def pnl(self, value: float) -> dict[Period, float]:
        return {period: value - flat_at for period, flat_at in self.flat_at.items()}

    def absorb(self, value_before: float, value_after: float) -> None:
        """Keep a change of value, such as a transfer's, out of the P&L."""
        for period, pnl in self.pnl(value_before).items():
            self.flat_at[period] = value_after - pnl
        self.dealing.flat_at = value_after - (value_before - self.dealing.flat_at)


def _less(balance: Decimal, currency: str, parts: Iterable[Legs]) -> Decimal:
    for legs in parts:
        balance = EXACT.subtract(balance, legs.get(currency, ZERO))
    return balance
