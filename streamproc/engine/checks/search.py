"""The search for the largest amount that would pass a check."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

_LARGEST_AMOUNT = 1e15

# At a size of trade, how far it fails each of some tests. It passes if none is above 0.
Excesses = Callable[[float], list[float]]


class Search(NamedTuple):
    """Some tests, and the sizes at which they must be tried.

    A stretch between neighbouring `landmarks` is taken to pass throughout if both its ends do.
    """

    excesses: Excesses
    landmarks: Sequence[float]


def largest_passing(searches: Sequence[Search], step: float) -> float | None:
    """Return the largest multiple of `step` up to which every size passes, or None if all do.

    Each search is tried only at its own landmarks, and only up to the answer so far. So the work is
    least if the tightest comes first.
    """
    # From here on, sizes are counted in steps.
    most: int | None = None
    to_run = list(searches)
    while to_run:
        search = to_run.pop(0)
        found = _largest_up_to(most, search, step)
        if found != most:
            # Those that have been run must pass at this very size too.
            most, to_run = found, [other for other in searches if other is not search]
    return None if most is None else most * step


def _largest_up_to(most: int | None, search: Search, step: float) -> int | None:
    """Return the last size up to which one search passes, or `most` if it passes that far."""
    in_steps = {round(size / step) for size in search.landmarks if 0 < size < _LARGEST_AMOUNT}
    to_try = sorted({1, *in_steps} - {0})
    low, at_low = 0, search.excesses(0.0)
    while low != most and low * step < _LARGEST_AMOUNT:
        high = to_try.pop(0) if to_try else low * 16
        high = min(high, most or high)
        at_high = search.excesses(high * step)
        if max(at_high) > 0:
            return _narrow(search.excesses, step, low, at_low, high, at_high)
        low, at_low = high, at_high
    return most


def _narrow(
    excesses: Excesses, step: float, low: int, at_low: list[float], high: int, at_high: list[float]
) -> int:
    """Return the last size that passes, between one that does and one that does not.

    The method is false position on the failing test, pulled towards an end that will not move.
    """
    streak = 0  # how often in a row the high end has moved, or if negative the low end
    while high - low > 1:
        low_weight = 0.5 ** max(streak - 1, 0)
        high_weight = 0.5 ** max(-streak - 1, 0)
        share = min(
            _share_to_zero(below * low_weight, above * high_weight)
            for below, above in zip(at_low, at_high, strict=True)
            if above > 0
        )
        # A limit that jumps gives no slope to follow.
        if abs(streak) > 4:
            share = 0.5
        middle = min(max(low + int((high - low) * share), low + 1), high - 1)
        at_middle = excesses(middle * step)
        if max(at_middle) > 0:
            high, at_high = middle, at_middle
            streak = max(streak, 0) + 1
        else:
            low, at_low = middle, at_middle
            streak = min(streak, 0) - 1
    return low


def _share_to_zero(below: float, above: float) -> float:
    """Return how far along a line from `below` to `above` it crosses 0; half if it starts there."""
    return -below / (above - below) if below < 0 else 0.5
