"""The live backtest: each day's close scores the VaR of the close before."""

import numpy as np
from msgspec import Struct

from streamproc.market.covariance import Floats
from streamproc.messages.records import TrackRecord
from streamproc.risk.traffic_light import BASEL_DAYS, traffic_light

# In money, as for limits: rounding must not make an exception of a pegged book's day.
_TOLERANCE = 0.001


class Score(Struct, array_like=True, frozen=True):
    """An array, because it is saved with every change to its book."""

    days: int = 0
    exceptions: tuple[int, ...] = ()  # the numbers of those among the last 250 days
    # The forecast that is waiting: foreign balances by slot, their value, and their one-day VaR.
    slots: tuple[int, ...] = ()
    balances: tuple[float, ...] = ()
    value: float = 0.0
    var: float = 0.0

    def settled(self, rates: list[float]) -> "Score":
        """With the day counted, unless the book held nothing. Later trades play no part."""
        if not self.slots:
            return self
        loss = self.value - _value(self.slots, self.balances, rates)
        recent = tuple(day for day in self.exceptions if day > self.days - BASEL_DAYS)
        return Score(self.days + 1, recent + (self.days,) * (loss > self.var + _TOLERANCE))

    def expecting(self, holdings: Floats, rates: list[float], var: float) -> "Score":
        held = np.flatnonzero(holdings[1:]) + 1
        slots, balances = tuple(held.tolist()), tuple(holdings[held].tolist())
        value = _value(slots, balances, rates)
        return Score(self.days, self.exceptions, slots, balances, value, var)

    def record(self, confidence: float) -> TrackRecord:
        days, exceptions = min(self.days, BASEL_DAYS), len(self.exceptions)
        return TrackRecord(days, exceptions, traffic_light(exceptions, days, confidence))


def _value(slots: tuple[int, ...], balances: tuple[float, ...], rates: list[float]) -> float:
    return sum((balance * rates[slot] for slot, balance in zip(slots, balances, strict=True)), 0.0)
