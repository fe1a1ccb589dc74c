"""The `normal` method, as in RiskMetrics."""

from streamproc.config import VarSpec
from streamproc.var.figures import Multipliers
from streamproc.var.measures import normal_multipliers
from streamproc.var.multiples import FALLBACK, MultiplierMethod


class Normal(MultiplierMethod):
    """Takes a day's P&L to be normally distributed."""

    name = FALLBACK

    def multipliers(self, spec: VarSpec) -> Multipliers:
        """Return the standard normal's: 2.326 and 2.665 at 99%."""
        return normal_multipliers(spec.confidence)
