"""The prices at which a hedge would be dealt."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Floats, Integers
from streamproc.market.chains import choose_chains, depth_first
from streamproc.market.fair_prices import is_far_from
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
    fair: float  # by the two currencies' chains, which need not pass through this pair
    half_spread: float  # as a share of the mid
    base_rate: float  # in the reporting currency
    places: int  # to which an amount is rounded

    def of(self, amount: float) -> float:
        """Return the ask for a purchase of the base, and the bid for a sale."""
        return self.ask if amount > 0 else self.bid

    def amount_that_adds(self, currency: int, change: float) -> float:
        """Return the rounded amount to trade, for one of the pair's currencies to gain `change`."""
        if self.base == currency:
            return round(change, self.places)
        # The check counts a purchase at the fair price if that is dearer.
        price = max(self.ask, self.fair) if change < 0 else self.bid
        return round(-change / price, self.places)


class Prices(dict[int, Price]):
    """Prices by pair slot, worked out when first asked for. They hold until the market moves."""

    def __init__(self, market: Market) -> None:
        self._market = market

    def __missing__(self, slot: int) -> Price:
        mark = self._market.marks.pairs[slot]
        mid, half_spread = float(mark["mid"]), float(mark["spread"]) / 2
        base, counter = int(mark["base"]), int(mark["counter"])
        base_rate = self._market.board.rates.item(base)
        self[slot] = Price(
            pair=self._market.board.pairs[slot],
            base=base,
            counter=counter,
            bid=_as_quoted(max(mid - half_spread, mid / 100)),
            ask=_as_quoted(mid + half_spread),
            fair=base_rate / self._market.board.rates.item(counter),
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
    def routes(self) -> list[tuple[int, int, int]]:
        """The same as `chains`, but round any pair that cannot be dealt in.

        A currency that has no such way to the reporting currency is left out.
        """
        if not any(pair in self.unsound for _, _, pair in self.chains):
            return self.chains
        board, slots = self._market.board, [slot for slot, _, _ in self.quoted]
        reporting, pairs = board.currencies[0], [board.pairs[slot] for slot in slots]
        links = choose_chains(reporting, pairs, [True] * len(pairs), current={})
        slot_of = board.currency_slots
        return [
            (slot_of[name], slot_of[links[name].parent], slots[links[name].pair])
            for name, _ in reversed(depth_first(reporting, links))
        ]

    @cached_property
    def quoted(self) -> list[tuple[int, int, int]]:
        """The slots of each pair that can be dealt in, of its base and of its counter."""
        pairs = self._market.marks.pairs
        slots = [slot for slot in self._believed.tolist() if slot not in self.unsound]
        bases, counters = pairs["base"][slots].tolist(), pairs["counter"][slots].tolist()
        return list(zip(slots, bases, counters, strict=True))

    @cached_property
    def unsound(self) -> dict[int, str]:
        """By slot, why a pair cannot be dealt in now: `wide_quote` or `off_market`."""
        market, slots = self._market, self._believed
        pairs, rates = market.marks.pairs[slots], market.board.rates
        fair = rates[pairs["base"]] / rates[pairs["counter"]]
        furthest = (np.abs(pairs["mid"] - fair) + pairs["spread"] / 2) / fair
        unsound = dict.fromkeys(slots[pairs["wide"]].tolist(), "wide_quote")
        # Few pairs come anywhere near the bound, and only those are worth the exact test.
        for slot in slots[furthest > pairs["max_move"] / 2].tolist():
            price = self[slot]
            sides = price.bid, price.ask
            if any(is_far_from(market, price.pair, side, price.fair) for side in sides):
                unsound.setdefault(slot, "off_market")
        return unsound

    @cached_property
    def _believed(self) -> Integers:
        """The slots of the pairs whose quotes are current, or are all that a currency has."""
        pairs, rates = self._market.marks.pairs, self._market.board.rates
        is_in_doubt = pairs["suspect"] | pairs["frozen"]
        is_current = pairs["fresh"] & ~is_in_doubt & (rates[pairs["base"]] > 0)
        is_on_a_chain = pairs["last"] > pairs["first"]
        return np.flatnonzero(is_current | is_on_a_chain)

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
