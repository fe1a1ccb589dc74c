"""What the methods have in common whose VaR and CVaR are multiples of the volatility."""

import math
from collections.abc import Callable

from streamproc.arrays import Floats
from streamproc.config import VarSpec
from streamproc.screen.guard import Guard, Interval
from streamproc.var.figures import BookRisk, Estimate, Fit, Multipliers, Valuation
from streamproc.var.measures import normal_multipliers
from streamproc.var.method import MostVar, VarMethod

# Every method falls back on this one while it has too little history.
FALLBACK = "normal"


class MultiplierMethod(VarMethod):
    """A method whose multipliers no tick can move. It needs only a `name` and `multipliers`."""

    def multipliers(self, spec: VarSpec) -> Multipliers:
        """Return the one-day VaR and CVaR for each unit of daily volatility."""
        raise NotImplementedError

    def estimate(
        self, spec: VarSpec, fit: Fit, volatility: float, exposures: Callable[[], Floats]
    ) -> Estimate:
        """Return the volatility times the multipliers."""
        return Estimate.multiple(self.name, volatility, self.multipliers(spec), spec.scale)

    def guard(self, spec: VarSpec, valuation: Valuation, allowed: Guard) -> Guard:
        """Return a range for the volatility."""
        return Guard(volatility=volatility_range(valuation.estimate, allowed))

    def landmarks(self, book: BookRisk, trade: Floats, most_var: MostVar) -> list[float]:
        """Return none: volatility is convex in the size, so the sizes that pass are one stretch."""
        return []


def fallback_estimate(spec: VarSpec, volatility: float) -> Estimate:
    """Return the estimate for a book whose own method has too little history."""
    daily = normal_multipliers(spec.confidence)
    return Estimate.multiple(FALLBACK, volatility, daily, spec.scale)


def volatility_range(estimate: Estimate, allowed: Guard, error: float = 0.0) -> Interval:
    """Return the volatilities at which VaR and CVaR are allowed.

    Each of the estimate's multipliers may be off by as much as `error`.
    """
    assert estimate.is_multiple
    floor, ceiling = -math.inf, math.inf
    for multiplier, (low, high) in (
        (estimate.var_per_volatility, allowed.var),
        (estimate.cvar_per_volatility, allowed.cvar),
    ):
        if multiplier > error:
            floor = max(floor, low / (multiplier - error))
        if multiplier or error:
            ceiling = min(ceiling, high / (multiplier + error))
    return floor, ceiling
