"""The `student-t` method."""

from streamproc.config import VarSpec
from streamproc.var.figures import Multipliers
from streamproc.var.measures import student_t_multipliers
from streamproc.var.multiples import MultiplierMethod


class StudentT(MultiplierMethod):
    """Takes a day's P&L to follow a Student t, whose tails are fatter than the normal's."""

    name = "student-t"

    def multipliers(self, spec: VarSpec) -> Multipliers:
        """Return those of a t with unit variance and the configured degrees of freedom."""
        return student_t_multipliers(spec.confidence, self.config.degrees_of_freedom)
