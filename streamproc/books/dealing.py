"""What a book's P&L is made of, since it opened. Positions are carried at average cost."""

import struct
from collections.abc import Mapping

from msgspec import Struct, field

# What a trade did to a book: its two legs' costs, what each realised, and its spread cost. It is
# packed because one is kept for every remembered trade, and it is stored as it is.
Effect = bytes
_EFFECT = struct.Struct("<5d")


class Dealing(Struct):
    """The parts of a book's P&L, all in the reporting currency."""

    # The P&L since the book opened is its value less this.
    opening_value: float = 0.0
    # What each open foreign position cost.
    costs: dict[str, float] = field(default_factory=dict)
    realised: float = 0.0
    spread_cost: float = 0.0
    carry: float = 0.0

    def move(self, currency: str, amount: float, cost: float, held_after: float) -> float:
        """Add `amount` of a currency at `cost`, and return the P&L that this realised.

        Both are negative for a sale. `held_after` is the position once `amount` is in it.
        """
        held_before = held_after - amount
        cost_before = self.costs.get(currency, 0.0)
        realised = 0.0
        if not held_after:
            realised = -cost - cost_before
        elif not amount:
            realised = -cost
        elif held_before * amount < 0:
            closed = min(abs(held_before), abs(amount))
            proceeds = -cost * closed / abs(amount)
            realised = proceeds - cost_before * closed / abs(held_before)
        self.realised += realised
        self.costs[currency] = cost_before + cost + realised
        if not held_after:
            del self.costs[currency]
        return realised

    def trade(
        self,
        amounts: Mapping[str, float],
        rates: Mapping[str, float],
        held_after: Mapping[str, float],
        spread_cost: float,
    ) -> Effect:
        """Book a trade's two legs, and return what `cancel` needs to take it back.

        `amounts` and `rates` list the base first. `held_after` has the foreign currencies only.
        """
        base, counter = amounts
        paid = _cost_of_base(amounts, rates, held_after)
        on_base = on_counter = 0.0
        if base in held_after:
            on_base = self.move(base, amounts[base], paid, held_after[base])
        if counter in held_after:
            on_counter = self.move(counter, amounts[counter], -paid, held_after[counter])
        self.spread_cost += spread_cost
        return _EFFECT.pack(paid, -paid, on_base, on_counter, spread_cost)

    def cancel(
        self,
        amounts: Mapping[str, float],
        rates: Mapping[str, float],
        held_after: Mapping[str, float],
        effect: Effect | None,
    ) -> None:
        """Take back what a trade did. The arguments are as for `trade`, but of its reverse.

        A trade that waited for a rate has no `effect`. It had no spread cost, and is taken to have
        realised nothing.
        """
        paid = -_cost_of_base(amounts, rates, held_after)
        *figures, spread_cost = _EFFECT.unpack(effect) if effect else (paid, -paid, 0.0, 0.0, 0.0)
        self.spread_cost -= spread_cost
        for currency, cost, realised in zip(rates, figures[:2], figures[2:], strict=True):
            if currency not in held_after:
                continue
            held = held_after[currency]
            cost_left = self.costs.pop(currency, 0.0) - cost - realised
            # Later trades may have closed what this one opened. The cost that is left then fits no
            # position, so it is realised, and the position starts again from the market's rate.
            cost_kept = cost_left if cost_left * held > 0 else held * rates[currency]
            self.realised += cost_kept - cost_left - realised
            if held:
                self.costs[currency] = cost_kept


def _cost_of_base(
    amounts: Mapping[str, float], rates: Mapping[str, float], held_after: Mapping[str, float]
) -> float:
    """Return what a trade's first leg cost. The leg at its market rate pays for the other."""
    base, counter = amounts
    if base in held_after:
        return -amounts[counter] * rates[counter]
    return amounts[base] * rates[base]
