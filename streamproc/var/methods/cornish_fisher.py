"""The `cornish-fisher` method."""

import math
from operator import mul

import numpy as np

from streamproc.arrays import Floats
from streamproc.config import VarSpec
from streamproc.var.figures import Estimate, Valuation
from streamproc.var.measures import (
    cornish_fisher_is_monotonic,
    cornish_fisher_multipliers,
    cornish_fisher_terms,
    skewness_and_kurtosis,
)
from streamproc.var.method import Details
from streamproc.var.outcomes import Outcomes
from streamproc.var.scenario_method import SLACK, ScenarioMethod


class CornishFisher(ScenarioMethod):
    """Corrects the normal multipliers for the skewness and kurtosis of the book's past P&L."""

    name = "cornish-fisher"

    def from_losses(
        self, spec: VarSpec, outcomes: Outcomes, losses: Floats, volatility: float
    ) -> Estimate:
        """Return the volatility times the corrected multipliers."""
        daily = cornish_fisher_multipliers(spec.confidence, *skewness_and_kurtosis(-losses))
        return Estimate.multiple(self.name, volatility, daily, spec.scale, outcomes)

    def leeway(self, spec: VarSpec, valuation: Valuation, room: float) -> tuple[float, float]:
        """Give half of the room to the multipliers, and leave half for the volatility."""
        outcomes, volatility = valuation.estimate.outcomes, valuation.volatility
        assert outcomes is not None
        most_error = room / 2 / volatility if volatility else math.inf
        return leeway_of_multipliers(outcomes, valuation.exposures, spec.confidence, most_error)

    def details(self, spec: VarSpec, estimate: Estimate, exposures: Floats) -> Details:
        """Return whether the expansion is a true quantile function for this book."""
        if estimate.outcomes is None:
            return Details()
        pnl = -estimate.outcomes.losses(exposures)
        return Details(monotonic=cornish_fisher_is_monotonic(*skewness_and_kurtosis(pnl)))


def leeway_of_multipliers(
    outcomes: Outcomes, exposures: Floats, confidence: float, most_error: float
) -> tuple[float, float]:
    """Return a leeway for the rates, and how far it can move the multipliers: `most_error` at most.

    The bound is the multipliers' exact slope, and `_curvature` for the rest.
    """
    # A row for each currency: its part of each scenario's P&L, less the mean.
    parts = outcomes.gains - outcomes.gains.mean(axis=1, keepdims=True)
    parts *= exposures[outcomes.held, None]
    pnl = parts.sum(axis=0)
    deviation = float(pnl.std())
    if not deviation:
        leeway = 0.0 if parts.any() else math.inf
        return leeway, 0.0
    skewness, kurtosis = skewness_and_kurtosis(pnl)
    parts, pnl = parts / deviation, pnl / deviation
    terms = cornish_fisher_terms(confidence)[:, 1:]
    slope = _steepest_slope(parts, pnl, skewness, kurtosis, terms)
    weights = np.abs(terms).max(axis=0).tolist()
    # By Minkowski's inequality, a leeway of 1 adds P&L of at most this fourth norm.
    reach = float((np.square(np.square(parts)).mean(axis=1) ** 0.25).sum())
    change = 0.25
    while change > 1e-9:
        rest = _curvature(change, abs(skewness), (kurtosis + 3) ** 0.25)
        error = slope * change / reach + sum(map(mul, weights, rest)) + SLACK
        if error <= most_error:
            return change / reach, error
        change *= 0.7
    return 0.0, 0.0


def _steepest_slope(
    parts: Floats, pnl: Floats, skewness: float, kurtosis: float, terms: Floats
) -> float:
    """Return how fast either multiplier can move with the leeway. P&L is in standard deviations."""
    # How the second, third and fourth moments move with each currency's part.
    derivatives = np.array([2 * pnl, 3 * pnl * pnl, 4 * pnl * pnl * pnl])
    second, third, fourth = derivatives @ parts.T / len(pnl)
    of_skewness = third - 1.5 * skewness * second
    of_kurtosis = fourth - 2 * (kurtosis + 3) * second
    slopes = terms @ np.array([of_skewness, of_kurtosis, 2 * skewness * of_skewness])
    return float(np.abs(slopes).sum(axis=1).max())


def _curvature(change: float, skewness: float, norm: float) -> tuple[float, float, float]:
    """Return bounds on how far skewness, kurtosis and skewness squared move beyond their slopes.

    `norm` and `change` are the fourth norms of the centred P&L and of what is added to it, in
    standard deviations. Each series here is no smaller than the true one, term by term, so it is
    still a bound once its first two terms are taken off.
    """
    most_skewness = (skewness + (norm + change) ** 3 - norm**3) / (1 - change) ** 3
    skewness_step = 3 * (norm**2 + skewness) * change
    return (
        most_skewness - skewness - skewness_step,
        ((norm + change) / (1 - change)) ** 4 - norm**4 - 4 * (norm**3 + norm**4) * change,
        most_skewness**2 - skewness**2 - 2 * skewness * skewness_step,
    )
