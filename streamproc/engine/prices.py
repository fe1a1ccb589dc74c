"""The prices at which a hedge would be dealt."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamproc.limits.pretrade import step_of
from streamproc.market.covariance import Floats
from streamproc.market.market import Market
from streamproc.messages.currencies import CurrencyPair

Order = tuple[int, float]  # a pair's slot, and how much of its base to buy


class Price(NamedTuple):
    pair: CurrencyPair
    base: int
    counter: int
    bid: float
    ask: float
    half_spread: float  # as a share of the mid
    base_rate: float
    places: int  # to which an amount is rounded

    def of(self, amount: float) -> float:
        return self.ask if amount > 0 else self.bid


class Prices(dict[int, Price]):
    """By pair slot, worked out when first asked for. Good until the market next moves."""

    def __init__(self, market: Market) -> None:
        self._market = market

    def __missing__(self, slot: int) -> Price:
        marks = self._market.marks
        record = marks.pairs[slot]
        mid, half, base = float(record["mid"]), float(record["spread"]) / 2, int(record["base"])
        bid, ask = (float(f"{side:.12g}") for side in (max(mid - half, mid / 100), mid + half))
        rate = float(marks.currencies["rate"][base])
        places = round(-math.log10(step_of(rate)))
        pair, counter = self._market.board.pairs[slot], int(record["counter"])
        self[slot] = Price(pair, base, counter, bid, ask, half / mid, rate, places)
        return self[slot]

    @cached_property
    def chains(self) -> list[tuple[int, int, int]]:
        """Each currency with its parent and the pair between, the furthest out first."""
        slots = self._market.marks.order[::-1]
        links = self._market.marks.currencies[slots]
        return list(
            zip(slots.tolist(), links["parent"].tolist(), links["pair"].tolist(), strict=True)
        )

    @cached_property
    def quoted(self) -> list[tuple[int, int, int]]:
        """Each pair that can be dealt in, with its base and counter."""
        pairs = self._market.marks.pairs
        slots = np.flatnonzero(
            (pairs["fresh"] & ~pairs["suspect"]) | (pairs["last"] > pairs["first"])
        )
        sides = pairs["base"][slots].tolist(), pairs["counter"][slots].tolist()
        return list(zip(slots.tolist(), *sides, strict=True))

    @cached_property
    def shocked_covariance(self) -> Floats:
        """With the open bar's returns in it."""
        clock, marks = self._market.clock, self._market.marks
        returns = marks.currencies["bar_return"]
        shocked: Floats = clock["bar_decay"] * marks.covariance
        return shocked + float(clock["bar_gain"]) * np.outer(returns, returns)

    def order(self, pair: int, amount: float) -> Order:
        return pair, round(amount, self[pair].places)

    def adding(self, pair: int, currency: int, change: float) -> Order:
        """The order in `pair` that changes the balance of one of its currencies by `change`."""
        price = self[pair]
        return self.order(pair, change if price.base == currency else -change / price.of(-change))
