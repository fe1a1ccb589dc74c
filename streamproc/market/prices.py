"""The prices at which a hedge would be dealt."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Floats
from streamproc.market.market import Market
from streamproc.messages.currencies import CurrencyPair


def decimal_places(rate: float) -> int:
    """Return the places worth stating in an amount: two, or more if one unit is worth over ten."""
    return max(2, 1 + math.ceil(math.log10(rate)))


class Price(NamedTuple):
    """A pair's bid and ask, with what is needed to size a trade in it."""

    pair: CurrencyPair
    # The slots of its two currencies.
    base: int
    counter: int
    bid: float
    ask: float
    half_spread: float  # as a share of the mid
    base_rate: float  # in the reporting currency
    places: int  # to which an amount is rounded

    def of(self, amount: float) -> float:
        """Return the ask for a purchase of the base, and the bid for a sale."""
        return self.ask if amount > 0 else self.bid

    def amount_that_adds(self, currency: int, change: float) -> float:
        """Return the rounded amount to trade, for one of the pair's currencies to gain `change`."""
        amount = change if self.base == currency else -change / self.of(-change)
        return round(amount, self.places)


class Prices(dict[int, Price]):
    """Prices by pair slot, worked out when first asked for. They hold until the market moves."""

    def __init__(self, market: Market) -> None:
        self._market = market

    def __missing__(self, slot: int) -> Price:
        mark = self._market.marks.pairs[slot]
        mid, half_spread = float(mark["mid"]), float(mark["spread"]) / 2
        base = int(mark["base"])
        base_rate = self._market.board.rates.item(base)
        self[slot] = Price(
            pair=self._market.board.pairs[slot],
            base=base,
            counter=int(mark["counter"]),
            bid=_as_quoted(max(mid - half_spread, mid / 100)),
            ask=_as_quoted(mid + half_spread),
            half_spread=half_spread / mid,
            base_rate=base_rate,
            places=decimal_places(base_rate),
        )
        return self[slot]

    @cached_property
    def chains(self) -> list[tuple[int, int, int]]:
        """The slots of each currency, its parent and the pair between, the furthest out first."""
        slots = self._market.marks.order[::-1]
        links = self._market.marks.currencies[slots]
        parents, pairs = links["parent"].tolist(), links["pair"].tolist()
        return list(zip(slots.tolist(), parents, pairs, strict=True))

    @cached_property
    def quoted(self) -> list[tuple[int, int, int]]:
        """The slots of each pair that can be dealt in, of its base and of its counter."""
        pairs = self._market.marks.pairs
        is_sound = pairs["fresh"] & ~pairs["suspect"]
        is_on_a_chain = pairs["last"] > pairs["first"]
        slots = np.flatnonzero(is_sound | is_on_a_chain)
        bases, counters = pairs["base"][slots].tolist(), pairs["counter"][slots].tolist()
        return list(zip(slots.tolist(), bases, counters, strict=True))

    @cached_property
    def shocked_covariance(self) -> Floats:
        """The covariance with the open bar's returns in it."""
        clock, marks = self._market.clock, self._market.marks
        returns = marks.currencies["bar_return"]
        decayed: Floats = clock["bar_decay"] * marks.covariance
        return decayed + float(clock["bar_gain"]) * np.outer(returns, returns)


def _as_quoted(price: float) -> float:
    """Return a price without the rounding that came of adding a spread to a mid."""
    return float(f"{price:.12g}")
