"""The `bootstrap` method."""

import numpy as np

from streamproc.arrays import Floats
from streamproc.config import VarSpec
from streamproc.var.figures import BookRisk, Estimate
from streamproc.var.method import Details, MostVar, VarMethod
from streamproc.var.outcomes import Outcomes
from streamproc.var.resamples import Resamples, middle_95, resamples_of
from streamproc.var.tail_method import TailMethod


class Bootstrap(TailMethod):
    """Averages the historical VaR and CVaR over seeded resamples of the past days."""

    name = "bootstrap"

    def tail(self, spec: VarSpec, outcomes: Outcomes, losses: Floats) -> tuple[float, float]:
        """Return the mean of the resamples' tails."""
        return self._resamples(spec, losses).mean(losses)

    def details(self, spec: VarSpec, estimate: Estimate, exposures: Floats) -> Details:
        """Return the ranges in which 95% of the resamples put VaR and CVaR."""
        if estimate.outcomes is None:
            return Details()
        losses = estimate.outcomes.losses(exposures)
        var, cvar = self._resamples(spec, losses).each(losses)
        return Details(_interval(var, spec), _interval(cvar, spec))

    def landmarks(self, book: BookRisk, trade: Floats, most_var: MostVar) -> list[float]:
        """Return the default grid, since no formula finds where a mean of quantiles first fails."""
        return VarMethod.landmarks(self, book, trade, most_var)

    def _resamples(self, spec: VarSpec, losses: Floats) -> Resamples:
        return resamples_of(len(losses), spec.confidence, self.config.seed)


def _interval(daily: Floats, spec: VarSpec) -> list[float]:
    # Adding 0.0 turns a negative zero into a plain one.
    return list(middle_95(np.maximum(daily, 0) * spec.scale + 0.0))
