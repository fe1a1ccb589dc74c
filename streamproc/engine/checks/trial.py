"""One book's limits, tried against a trade of any size."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from operator import attrgetter
from typing import NamedTuple

from streamproc.engine.book import Book
from streamproc.limits.book_limits import Reading
from streamproc.limits.ladder import TOLERANCE
from streamproc.limits.view import BookView
from streamproc.market.market import Market
from streamproc.var.figures import Valuation
from streamproc.var.method import BySize

# Half of what a breach needs, so that no rounding lies between passing and breaching.
_ALLOWANCE = TOLERANCE / 2
_ROUNDING = 1e-12
# A trade's legs nearly cancel, so the book's value is only good to about this share of them.
_ROUNDING_OF_LEGS = 1e-15


class Prospect(NamedTuple):
    """Where a book may stand after the trade, whichever of the reserved trades are done too."""

    # The book's valuations, by the trade's size. Each limit is held to the worst of them.
    cases: Sequence[BySize]
    # What all the reserved sales of each currency, and all the purchases, would add to its balance.
    sales: Mapping[str, float] = {}
    purchases: Mapping[str, float] = {}
    # If `cases` are only bounds: valuations that the reserved trades alone could really lead to.
    reachable: Sequence[Valuation] = ()


class Trial:
    """Tests a trade, whose legs are `unit_legs` times a size, against one book's limits.

    A limit in breach must get no worse, and any other must not reach a breach. A breached limit
    that closes the book is left out, or no spread could be paid to close it. Instead, the balance
    in each of the currencies `to_close` must go towards zero.
    """

    def __init__(
        self,
        market: Market,
        book: Book,
        prospect: Prospect,
        unit_legs: Mapping[str, float],
        to_close: Iterable[str],
    ) -> None:
        self._book = book
        self._prospect = prospect
        self._unit_legs = unit_legs
        self._to_close = list(to_close)
        rate_of = market.board.rate_of
        self._gross_of_one = sum(abs(leg) * rate_of(name) for name, leg in unit_legs.items())
        # By limit: the highest value for one in breach, and the highest excess for any other.
        self._most_value: dict[str, float] = {}
        self._most_excess: dict[str, float] = {}
        at_start = self._worst_readings(0.0)
        reached = self._worst_of(prospect.reachable, 0.0) if prospect.reachable else at_start
        # What each entry of `excesses` tests: a limit's name, or `close_only`.
        self.names: list[str] = []
        for start, real in zip(at_start, reached, strict=True):
            name = start.limit.name
            if book.limits.status(name) != "breach":
                # Reserved trades may pass a limit by themselves, once the market has moved. A bound
                # that passes it shows no such thing, and must not make room for this trade.
                self._most_excess[name] = max(_ALLOWANCE, real.excess + _ROUNDING * real.value)
            elif start.limit.closes_book:
                continue
            else:
                self._most_value[name] = start.value * (1 + _ROUNDING)
            self.names.append(name)
        self.names += ["close_only"] * len(self._to_close)

    def excesses(self, size: float) -> list[float]:
        """Return how far a trade of that size fails each of `names`. Any above 0 refuses it."""
        excesses = []
        for reading in self._worst_readings(size):
            name = reading.limit.name
            if name in self._most_excess:
                excess = reading.excess - self._most_excess[name]
            elif name in self._most_value:
                excess = reading.value - self._most_value[name]
            else:
                continue
            if reading.limit.currency_of(name) is None:  # so it is in the reporting currency
                excess -= _ROUNDING_OF_LEGS * size * self._gross_of_one
            excesses.append(excess)
        return excesses + [self._excess_of_closing(currency, size) for currency in self._to_close]

    def failures(self, size: float) -> list[str]:
        """Return the `names` that a trade of that size fails."""
        excesses = zip(self.names, self.excesses(size), strict=True)
        return [name for name, excess in excesses if excess > 0]

    def most_var(self, size: float) -> float | None:
        """Return the highest VaR that would pass at that size, or None if no limit caps it."""
        ceilings = []
        for reading in self._worst_readings(size):
            name = reading.limit.name
            if reading.limit.caps_var and name in self._most_excess:
                ceilings.append(reading.threshold + self._most_excess[name])
            elif reading.limit.caps_var and name in self._most_value:
                ceilings.append(self._most_value[name])
        return min(ceilings, default=None)

    def _excess_of_closing(self, currency: str, size: float) -> float:
        balance = self._balance(currency)
        leg = self._unit_legs[currency] * size
        if leg * balance >= 0:
            return abs(leg)
        reserved = self._prospect.sales if balance > 0 else self._prospect.purchases
        left_to_close = max(0.0, abs(balance) - abs(reserved.get(currency, 0)))
        return abs(leg) - (left_to_close + _ALLOWANCE)

    def _worst_readings(self, size: float) -> list[Reading]:
        return self._worst_of([case(size) for case in self._prospect.cases], size)

    def _worst_of(self, valuations: Sequence[Valuation], size: float) -> list[Reading]:
        """Return each limit's worst reading, under any of the valuations and any balances."""
        ledger, limits = self._book.ledger, self._book.limits
        by_case = [
            limits.readings(BookView(valuation, ledger, added))
            for valuation, added in product(valuations, self._additions(size))
        ]
        if len(by_case) == 1:
            return by_case[0]
        by_limit = zip(*by_case, strict=True)
        return [max(readings, key=attrgetter("excess")) for readings in by_limit]

    def _additions(self, size: float) -> list[dict[str, float]]:
        """Return the extremes of what the trade and the reserved ones may add to the balances.

        They put every balance at its lowest, at its highest, and at its furthest from zero.
        """
        traded = {currency: leg * size for currency, leg in self._unit_legs.items()}
        sales, purchases = self._prospect.sales, self._prospect.purchases
        if not sales:
            return [traded]
        lowest, highest, furthest = {}, {}, {}
        for currency in {*traded, *sales}:
            low = lowest[currency] = traded.get(currency, 0) + sales.get(currency, 0)
            high = highest[currency] = traded.get(currency, 0) + purchases.get(currency, 0)
            balance = self._balance(currency)
            furthest[currency] = high if abs(balance + high) > abs(balance + low) else low
        return [lowest, highest, furthest]

    def _balance(self, currency: str) -> float:
        return float(self._book.ledger.total.balances.get(currency, 0))
