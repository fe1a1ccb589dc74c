"""Currencies whose quotes have stopped, and whose volatility therefore holds.

A currency is *held* over a bar, or over a day, if that span says nothing of how it moves: it is
frozen or dormant, or a stale pair on its chain has had no quote since its last span that counted.
"""

import numpy as np

from streamproc.arrays import Flags, Floats, Integers
from streamproc.screen.held_correlations import carry_over
from streamproc.screen.marks import Marks, find_silent


class Holds:
    """Which currencies were held over the last bar, or over the last day, by slot."""

    def __init__(self) -> None:
        # The trading time for which each has been held, or 0 if it is not held.
        self.spans_ms: Integers = np.zeros(0, np.int64)
        # When its last span that counted ended.
        self.counted_until: Integers = np.zeros(0, np.int64)
        # It has been dormant meanwhile, or has leapt, so the move that ends its hold is no return.
        self.was_dormant: Flags = np.zeros(0, np.bool_)

    @property
    def held(self) -> Flags:
        """Whether each currency was held over the last span."""
        return self.spans_ms > 0

    def grow(self, currencies: int) -> None:
        """Make room for that many currencies in all."""
        more = (0, currencies - len(self.spans_ms))
        self.spans_ms = np.pad(self.spans_ms, more)
        self.counted_until = np.pad(self.counted_until, more)
        self.was_dormant = np.pad(self.was_dormant, more)

    def close(
        self, marks: Marks, was_priced: Flags, end_ms: int, trading_end_ms: int, span_ms: int
    ) -> tuple[Integers, Flags]:
        """Close a span, which concerns the currencies that had a rate when it opened.

        Returns the length of each hold that ends with it, or else 0, and which had been dormant.
        """
        held = np.zeros(len(was_priced), np.bool_)
        find_silent(marks, self.counted_until, end_ms, trading_end_ms, held)
        held &= was_priced
        ended_ms, woken = self.spans_ms * ~held, self.was_dormant & ~held
        self.spans_ms = (self.spans_ms + span_ms) * held
        self.counted_until[~held] = end_ms
        self.was_dormant &= held
        return ended_ms, woken


def scale_own_moves(marks: Marks, returns: Floats, factors: Floats) -> Floats:
    """Return the returns with each currency's move against its parent multiplied by a factor.

    What it shares with its parent is left alone, so a peg stays a peg.
    """
    scaled = returns.copy()
    parents = marks.currencies["parent"].tolist()
    for slot in marks.order.tolist():
        parent = parents[slot]
        scaled[slot] = scaled[parent] + (returns[slot] - returns[parent]) * factors[slot]
    return scaled


def usual_parts(marks: Marks, silent_days: Floats) -> Floats:
    """Return the part of each currency's return in the open bar that its silence accounts for.

    That is its move against its parent, up to one standard deviation for so many days.
    """
    parts, covariance = np.zeros(len(silent_days)), marks.covariance
    returns, parents = marks.currencies["bar_return"], marks.currencies["parent"].tolist()
    for slot in marks.order.tolist():
        parent = parents[slot]
        variance = (
            covariance[slot, slot] + covariance[parent, parent] - 2 * covariance[slot, parent]
        )
        usual = (max(variance, 0.0) * silent_days[slot]) ** 0.5
        parts[slot] = parts[parent] + min(max(returns[slot] - returns[parent], -usual), usual)
    return parts * (marks.currencies["bar_open"] > 0)


def keep_held(estimate: Floats, before: Floats, held: Flags, warming_up: Flags) -> Floats:
    """Return a new estimate of the covariance, with the held currencies as they were `before`."""
    if len(before) < len(estimate):
        before = np.pad(before, (0, len(estimate) - len(before)))
    covariance = np.where(held[:, None] | held, before * (held[:, None] & held), estimate)
    is_correlated = (covariance.diagonal() > 0) & ~warming_up
    (live,), (kept,) = (is_correlated & ~held).nonzero(), (is_correlated & held).nonzero()
    carry_over(before, covariance, live, kept, np.empty((3, len(held), len(held))))
    return covariance
