"""The loss cascade, from a year's limit down to a day's (Aniūnas et al. 2009, equations 6-8)."""

from collections.abc import Mapping
from datetime import date, timedelta
from itertools import pairwise

from streamproc.books.book import PERIODS, Period
from streamproc.config import LossLimits
from streamproc.limits.ladder import TOLERANCE

Thresholds = dict[Period, float]


def first_thresholds(given: LossLimits) -> Thresholds:
    """At the start of a book's life, each level that is not given is half the one above."""
    return changed_thresholds(given, LossLimits(), {}, {})


def changed_thresholds(
    given: LossLimits, before: LossLimits, current: Thresholds, shares: Thresholds
) -> Thresholds:
    """After a change of limits, each derived level keeps its share of the one above, so that no
    change forgives the losses that have narrowed it.

    `shares` is updated. It keeps, for the rest of its period, the share of a level that is now
    given, in case that is cleared again.
    """
    for above, period in pairwise(PERIODS):
        if period in current and current.get(above) and getattr(before, period) is None:
            shares[period] = current[period] / current[above]
    thresholds: Thresholds = {}
    parent, parent_moved = None, False
    for period in PERIODS:
        threshold: float | None = getattr(given, period)
        if threshold is None and parent is not None:
            stands = period in current and getattr(before, period) is None and not parent_moved
            threshold = current[period] if stands else parent * shares.get(period, 0.5)
        if threshold is not None:
            thresholds[period] = threshold
        parent, parent_moved = threshold, threshold != current.get(period)
    return thresholds


def next_thresholds(
    given: LossLimits, current: Thresholds, results: Mapping[Period, float], opening: date
) -> Thresholds:
    """The limits on trading day `opening`. `results` has the P&L of each period that just ended."""
    thresholds = dict(current)
    for above, period in pairwise(PERIODS):
        if period not in results or above not in current or getattr(given, period) is not None:
            continue
        parent = thresholds[above]
        carried = current[period] + results[period] / 2
        if period == "week":
            # A week belongs to the month of its Monday, which may have opened days ago.
            restarts = (opening - timedelta(days=7)).month != opening.month
        else:
            restarts = period == "half_year" or above in results
        reaches_parent = carried >= parent - TOLERANCE
        thresholds[period] = parent / 2 if restarts or reaches_parent else max(carried, 0.0)
    return thresholds
