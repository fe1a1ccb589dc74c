"""The `calibrated` method, after Salurand."""

from streamproc.config import HOUR_MS, ModelConfig, VarSpec
from streamproc.errors import UsageError
from streamproc.var.figures import Multipliers
from streamproc.var.multiples import MultiplierMethod


class Calibrated(MultiplierMethod):
    """Uses the multipliers that `streamproc calibrate` found for each horizon."""

    name = "calibrated"
    backtest_caveat = "has seen the days that it was fitted on: use --from to start later"

    @classmethod
    def check_spec(cls, config: ModelConfig, spec: VarSpec) -> None:
        """Raise UsageError unless there are multipliers for the horizon and the confidence."""
        _look_up(config, spec)

    def multipliers(self, spec: VarSpec) -> Multipliers:
        """Return the configured ones."""
        return _look_up(self.config, spec)


def _look_up(config: ModelConfig, spec: VarSpec) -> Multipliers:
    for row in config.multipliers:
        if row.hours * HOUR_MS == spec.horizon and row.confidence == spec.confidence:
            return row.var, row.cvar
    raise UsageError(
        f"calibrated has no multipliers for {spec.horizon / HOUR_MS:g} hours at "
        f"{spec.confidence}. Run `streamproc calibrate --confidence {spec.confidence}`, "
        "which covers 1 to 24 hours, and name its calibration.json in [model] calibration"
    )
