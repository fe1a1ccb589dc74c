"""When a limit's status changes.

A limit stands on a level: 0 is ok, 1 is a breach, and a warning is the share of the threshold that
was crossed.
"""

import math
from collections.abc import Iterable

from streamproc.messages.records import Status

OK, BREACH = 0.0, 1.0
# In money. A value must pass its level by more than this, so that rounding never decides.
TOLERANCE = 0.001
# A value that hovers on a level would otherwise send a record on every tick.
STEP_DOWN = 0.95


def status_of(level: float) -> Status:
    return "ok" if level == OK else "breach" if level == BREACH else "warning"


def utilisation(value: float, threshold: float) -> float | None:
    ratio = value / threshold if threshold else math.inf
    return ratio if math.isfinite(ratio) else None


class Ladder:
    def __init__(self, warn_at: float | Iterable[float]) -> None:
        warnings = warn_at if isinstance(warn_at, Iterable) else [warn_at]
        levels = sorted({OK, *warnings, BREACH})
        self._above = dict(zip(levels, [*levels[1:], math.inf], strict=True))
        self._below = dict(zip(levels[1:], levels, strict=False))

    def ok_below(self, threshold: float) -> float:
        """The value at which a limit is ok, whatever its level was."""
        return self.band(self._above[OK], threshold)[0]

    def band(self, level: float, threshold: float) -> tuple[float, float]:
        """The level holds while `low < value <= high`."""
        low = -math.inf if level == OK else STEP_DOWN * level * threshold + TOLERANCE
        high = math.inf if level == BREACH else self._above[level] * threshold + TOLERANCE
        return low, high

    def settle(self, level: float, value: float, threshold: float) -> tuple[float, float, float]:
        """The level that `value` leads to from `level`, and its band."""
        if level not in self._above:  # it is from before `warn_at` changed
            level = max(each for each in self._above if each <= level)
        while True:
            low, high = self.band(level, threshold)
            if value > high:
                level = self._above[level]
            elif value <= low:
                level = self._below[level]
            else:
                return level, low, high
