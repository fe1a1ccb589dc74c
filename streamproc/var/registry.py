"""Every VaR method."""

from pkgutil import resolve_name

from streamproc.var.method import VarMethod

# Each is a file in `methods/` and a class in it. Backtests list the methods in this order.
_METHODS = [
    "filtered:Filtered",
    "normal:Normal",
    "student_t:StudentT",
    "cornish_fisher:CornishFisher",
    "calibrated:Calibrated",
    "historical:Historical",
    "age_weighted:AgeWeighted",
    "bootstrap:Bootstrap",
    "filtered_historical:FilteredHistorical",
    "monte_carlo:MonteCarlo",
]

_CLASSES: list[type[VarMethod]] = [
    resolve_name(f"streamproc.var.methods.{place}") for place in _METHODS
]
METHODS = {method.name: method for method in _CLASSES}
assert len(METHODS) == len(_METHODS), "two methods have one name"
