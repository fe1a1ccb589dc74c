"""The `age-weighted` method."""

from functools import cached_property

import numpy as np

from streamproc.arrays import Floats
from streamproc.config import VarSpec
from streamproc.var.measures import weighted_tail_risk
from streamproc.var.outcomes import Outcomes
from streamproc.var.tail_method import TailMethod


class AgeWeighted(TailMethod):
    """Replays past days on today's exposures, each day less likely than the one after it."""

    name = "age-weighted"

    def tail(self, spec: VarSpec, outcomes: Outcomes, losses: Floats) -> tuple[float, float]:
        """Return the tail of the weighted losses."""
        return weighted_tail_risk(losses, self.weights(outcomes), spec.confidence)

    def weights(self, outcomes: Outcomes) -> Floats:
        """Return 1 for the latest day, and `age_decay` times less for each day before it."""
        weights: Floats = self._weights_by_age[outcomes.ages - outcomes.ages[-1]]
        return weights

    @cached_property
    def _weights_by_age(self) -> Floats:
        weights: Floats = np.power(self.config.age_decay, np.arange(self.config.scenario_days))
        return weights
