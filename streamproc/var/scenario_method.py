"""What the methods have in common that work from scenarios.

Their figures depend on the mix of a book's currencies, which every tick shifts. But if no rate
moves by more than some share, the leeway, then a scenario's loss moves by at most
`leeway * sum(|e_i gain_i|)`. That bounds VaR and CVaR, and so turns a book's distance from its next
change of status into a range for each rate that it holds.
"""

import math
from collections.abc import Callable
from typing import ClassVar

from streamproc.arrays import Floats
from streamproc.config import VarSpec
from streamproc.screen.guard import ANYWHERE, Guard, Interval
from streamproc.var.figures import Estimate, Fit, Valuation
from streamproc.var.method import VarMethod
from streamproc.var.multiples import fallback_estimate, volatility_range
from streamproc.var.outcomes import Outcomes

# Well above the rounding in a scenario's loss, as a share of the exposures.
SLACK = 1e-11


class ScenarioMethod(VarMethod):
    """A method that looks at what a book would lose in each of some scenarios."""

    # Whether the scenarios change with the covariance, and not only at a day's close.
    follows_covariance: ClassVar[bool] = False

    def outcomes(self, spec: VarSpec, exposures: Floats) -> Outcomes | None:
        """Return a book's scenarios, or None if they are too few. The default is the past days."""
        return self.if_enough(spec, self.tables.past(exposures))

    def from_losses(
        self, spec: VarSpec, outcomes: Outcomes, losses: Floats, volatility: float
    ) -> Estimate:
        """Return VaR and CVaR, given each scenario's loss."""
        raise NotImplementedError

    def leeway(self, spec: VarSpec, valuation: Valuation, room: float) -> tuple[float, float]:
        """Return how far rates can move, as a share, before one-day figures have moved by `room`.

        Also returns how far the daily multipliers can move meanwhile, if the method has any.
        """
        raise NotImplementedError

    def estimate(
        self, spec: VarSpec, fit: Fit, volatility: float, exposures: Callable[[], Floats]
    ) -> Estimate:
        """Return the figures from the book's scenarios, or the fallback's if they are too few."""
        held = exposures()
        outcomes = self.outcomes(spec, held)
        if outcomes is None:
            return fallback_estimate(spec, volatility)
        return self.from_losses(spec, outcomes, outcomes.losses(held), volatility)

    def guard(self, spec: VarSpec, valuation: Valuation, allowed: Guard) -> Guard:
        """Return a range for each held rate, and one for volatility if VaR is a multiple of it."""
        estimate = valuation.estimate
        # Even with no ranges this is not None, since a trade can change which scenarios apply.
        rates: dict[str, Interval] = {}
        error = 0.0
        room = _room(estimate, allowed)
        if estimate.outcomes is not None and room < math.inf:
            leeway, error = self.leeway(spec, valuation, room / spec.scale)
            rates = self._rate_ranges(estimate.outcomes, leeway)
        volatility = ANYWHERE
        if estimate.is_multiple:
            volatility = volatility_range(estimate, allowed, error * spec.scale)
        return Guard(
            volatility=volatility, rates=rates, needs_same_covariance=self.follows_covariance
        )

    def if_enough(self, spec: VarSpec, days: Outcomes) -> Outcomes | None:
        """Return past days, unless not even the worst of them is as rare as the confidence asks."""
        needed = math.ceil(1 / (1 - spec.confidence) - 1e-6)
        return days if len(days.ages) >= min(needed, self.config.scenario_days) else None

    def _rate_ranges(self, outcomes: Outcomes, leeway: float) -> dict[str, Interval]:
        board = self.market.board
        share = min(leeway, 1) * (1 - SLACK) - SLACK
        ranges = {}
        for slot in outcomes.held.tolist():
            rate = board.rates.item(slot)
            ranges[board.currencies[slot]] = rate - rate * share, rate + rate * share
        return ranges


def _room(estimate: Estimate, allowed: Guard) -> float:
    """Return how far VaR and CVaR can both move, either way, and still be allowed."""
    var_floor, var_ceiling = allowed.var
    cvar_floor, cvar_ceiling = allowed.cvar
    below = min(estimate.var - var_floor, estimate.cvar - cvar_floor)
    above = min(var_ceiling - estimate.var, cvar_ceiling - estimate.cvar)
    return min(below, above)
