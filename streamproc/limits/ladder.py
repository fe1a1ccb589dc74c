"""When a limit's status changes.

A limit stands on a level: 0 is ok, 1 is a breach, and a warning's level is the share of the
threshold that was crossed. A book's levels, in order, are its ladder.
"""

import math
from collections.abc import Iterable
from itertools import pairwise

from streamproc.messages.records import Status
from streamproc.screen.guard import Interval

OK, BREACH = 0.0, 1.0
# In money. A value must pass its level by more than this, so that rounding never decides.
TOLERANCE = 0.001
# A level is left only below this share of it, or a value that hovers would report on every tick.
STEP_DOWN = 0.95


def status_of(level: float) -> Status:
    """Return the status that a level is reported as."""
    if level == OK:
        return "ok"
    return "breach" if level == BREACH else "warning"


def utilisation(value: float, threshold: float) -> float | None:
    """Return a value as a share of its threshold, or None if the threshold is 0."""
    ratio = value / threshold if threshold else math.inf
    return ratio if math.isfinite(ratio) else None


class Ladder:
    """The levels that a book's limits move between: ok, each of its warnings, and breach."""

    def __init__(self, warn_at: float | Iterable[float]) -> None:
        warnings = warn_at if isinstance(warn_at, Iterable) else [warn_at]
        levels = sorted({OK, *warnings, BREACH})
        self._above = dict(pairwise([*levels, math.inf]))
        self._below = dict(pairwise(reversed(levels)))

    def ok_below(self, threshold: float) -> float:
        """Return the value at or below which a limit is ok, whatever its level was."""
        low, _ = self._holds_within(self._above[OK], threshold)
        return low

    def find_level(self, level: float, value: float, threshold: float) -> tuple[float, Interval]:
        """Return the level that a value leads to from `level`, and the values that keep it."""
        assert not math.isnan(value + threshold), "NaN would hold any level, and hide a breach"
        if level not in self._above:  # it is from before `warn_at` changed
            level = max(known for known in self._above if known <= level)
        while True:
            low, high = allowed = self._holds_within(level, threshold)
            if value > high:
                level = self._above[level]
            elif value <= low:
                level = self._below[level]
            else:
                return level, allowed

    def _holds_within(self, level: float, threshold: float) -> Interval:
        """Return `low` and `high`, such that the level holds while `low < value <= high`."""
        low = -math.inf if level == OK else STEP_DOWN * level * threshold + TOLERANCE
        high = math.inf if level == BREACH else self._above[level] * threshold + TOLERANCE
        return low, high
