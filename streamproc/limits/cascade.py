"""The loss cascade, from a year's limit down to a day's (Aniūnas et al. 2009, equations 6-8).

A period's threshold is either given, in the configuration or by an operator, or derived from that
of the next longer period, its parent.
"""

from collections.abc import Mapping
from datetime import date, timedelta
from itertools import pairwise

from msgspec import Struct, field

from streamproc.books.periods import PERIODS, Period
from streamproc.config import Money
from streamproc.limits.ladder import TOLERANCE


class LossSettings(Struct, frozen=True):
    """The thresholds that are given. The fields' names are those of the configuration."""

    year: Money | None = None
    half_year: Money | None = None
    month: Money | None = None
    week: Money | None = None
    day: Money | None = None

    def of(self, period: Period) -> float | None:
        """Return a period's threshold, or None if it is not given."""
        threshold: float | None = getattr(self, period)
        return threshold


class Cascade(Struct):
    """One book's loss thresholds. Each field's `name` is what it is stored as."""

    given: LossSettings = field(default=LossSettings(), name="loss_given")
    # Every threshold in force, the longest period first.
    thresholds: dict[Period, float] = field(default_factory=dict, name="loss_thresholds")
    # What share of its parent each threshold was when last derived. It is kept for the rest of
    # the period, in case an operator gives that threshold and then clears it again.
    shares: dict[Period, float] = field(default_factory=dict, name="loss_shares")

    def configure(self, given: LossSettings) -> None:
        """Take up the given thresholds, and derive the rest.

        A derived threshold starts at half of its parent. When the parent changes it keeps its
        share, so that no change forgives the losses that have narrowed it.
        """
        old = self.thresholds
        for parent_period, period in pairwise(PERIODS):
            if self._is_derived(period) and old.get(parent_period):
                self.shares[period] = old[period] / old[parent_period]
        new: dict[Period, float] = {}
        parent, parent_changed = None, False
        for period in PERIODS:
            threshold = given.of(period)
            if threshold is None and parent is not None:
                if self._is_derived(period) and not parent_changed:
                    threshold = old[period]
                else:
                    threshold = parent * self.shares.get(period, 0.5)
            if threshold is not None:
                new[period] = threshold
            parent, parent_changed = threshold, threshold != old.get(period)
        self.given, self.thresholds = given, new

    def open_periods(self, results: Mapping[Period, float], opening: date) -> None:
        """Set the thresholds for trading day `opening`, given the P&L of each period that ended.

        A derived threshold moves by half of its period's result. It starts again from half of its
        parent when the parent's period ends, or if it would reach the parent.
        """
        for parent_period, period in pairwise(PERIODS):
            if period not in results or not self._is_derived(period):
                continue
            parent = self.thresholds[parent_period]
            carried = self.thresholds[period] + results[period] / 2
            if period == "week":
                # A week belongs to the month of its Monday, which may have opened days ago.
                restarts = (opening - timedelta(days=7)).month != opening.month
            else:
                restarts = period == "half_year" or parent_period in results
            if restarts or carried >= parent - TOLERANCE:
                self.thresholds[period] = parent / 2
            else:
                self.thresholds[period] = max(carried, 0.0)
        for period in results:
            self.shares.pop(period, None)

    def _is_derived(self, period: Period) -> bool:
        return period in self.thresholds and self.given.of(period) is None
