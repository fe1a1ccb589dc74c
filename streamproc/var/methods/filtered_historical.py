"""The `filtered-historical` method."""

from streamproc.arrays import Floats
from streamproc.config import VarSpec
from streamproc.var.outcomes import Outcomes
from streamproc.var.tail_method import TailMethod


class FilteredHistorical(TailMethod):
    """Replays past days, with each currency's return rescaled to its volatility today."""

    name = "filtered-historical"
    follows_covariance = True

    def outcomes(self, spec: VarSpec, exposures: Floats) -> Outcomes | None:
        """Return the rescaled days, if they are enough."""
        return self.if_enough(spec, self.tables.past(exposures, rescaled=True))
