"""The tail rule on seeded resamples, without drawing the resamples in full.

Only the worst few losses of a resample matter, and which ranks they have does not depend on the
losses. So the ranks are drawn once, and the mean over resamples is a fixed weighting of the sorted
losses: as cheap as the plain tail rule, and bound in the same way by the largest change in a loss.
"""

from functools import lru_cache

import numpy as np

from streamproc.arrays import Floats
from streamproc.var.measures import tail_size

RESAMPLES = 1000


class Resamples:
    """The tails of resamples of `count` losses, drawn with replacement."""

    def __init__(self, count: int, confidence: float, seed: int, resamples: int) -> None:
        taken, tail = tail_size(count, confidence), (1 - confidence) * count
        rng = np.random.default_rng([seed, count])
        # Sorted uniform draws are partial sums of count + 1 exponential ones over their total.
        sums = rng.standard_exponential((resamples, taken)).cumsum(axis=1)
        totals = sums[:, -1:] + rng.standard_gamma(count + 1 - taken, (resamples, 1))
        self._ranks = np.minimum(sums / totals * count, count - 1).astype(np.int32)
        self._shares = np.full(taken, 1 / tail)
        self._shares[-1] = 1 - (taken - 1) / tail
        last, ranks = self._ranks[:, -1], self._ranks.ravel()
        self._var_weights = np.bincount(last) / resamples
        self._cvar_weights = np.bincount(ranks, np.tile(self._shares, resamples)) / resamples

    def mean(self, losses: Floats) -> tuple[float, float]:
        """Return the mean VaR and the mean CVaR of the resamples."""
        worst = np.sort(losses)[::-1][: len(self._var_weights)]
        var, cvar = (worst * self._var_weights).sum(), (worst * self._cvar_weights).sum()
        return float(var), float(max(var, cvar))

    def each(self, losses: Floats) -> tuple[Floats, Floats]:
        """Return the VaR and the CVaR of each resample."""
        tails = np.sort(losses)[::-1][self._ranks]
        return tails[:, -1], (tails * self._shares).sum(axis=1)


@lru_cache(maxsize=32)
def resamples_of(count: int, confidence: float, seed: int) -> Resamples:
    """Return the usual number of resamples, which every book with as many losses shares."""
    return Resamples(count, confidence, seed, RESAMPLES)


def middle_95(values: Floats) -> tuple[float, float]:
    """Return the range that holds the middle 95% of the values."""
    low, high = np.quantile(values, [0.025, 0.975]).tolist()
    return low, high
