"""The `monte-carlo` method."""

from streamproc.arrays import Floats
from streamproc.config import VarSpec
from streamproc.var.outcomes import Outcomes
from streamproc.var.tail_method import TailMethod


class MonteCarlo(TailMethod):
    """Tries today's exposures on seeded random days that have today's covariance."""

    name = "monte-carlo"
    follows_covariance = True

    def outcomes(self, spec: VarSpec, exposures: Floats) -> Outcomes:
        """Return the draws, which need no history."""
        return self.tables.drawn(exposures)
