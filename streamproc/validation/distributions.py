"""VaR and CVaR multipliers as an average of fitted distributions, weighted by their likelihood."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

from streamproc.arrays import Floats

# Salurand's 21, by their names in SciPy, with shapes near the normal for each search to start at.
CANDIDATES: dict[str, tuple[float, ...]] = {
    "dgamma": (1.2,),
    "dweibull": (1.1,),
    "exponnorm": (0.5,),
    "foldnorm": (8.0,),
    "gennorm": (1.3,),
    "genextreme": (0.1,),
    "gumbel_l": (),
    "gumbel_r": (),
    "hypsecant": (),
    "laplace": (),
    "logistic": (),
    "moyal": (),
    "nct": (5.0, 0.0),
    "norm": (),
    "norminvgauss": (1.0, 0.0),
    "pearson3": (0.05,),
    "skewnorm": (1.5,),
    "t": (5.0,),
    "triang": (0.5,),
    "truncnorm": (-8.0, 8.0),
    "tukeylambda": (-0.1,),
}
# The search sees the sample in groups this many standard deviations wide, each at its mean. That
# loses a part in 5,000 of the variance and none of the tails, and makes any sample a small one.
_GROUP_WIDTH = 0.05
# A distribution this far behind the best, in log likelihood, has no weight in any resample.
_OUT_OF_REACH = 12.0
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(96)


class Fit(NamedTuple):
    name: str
    parameters: Floats  # SciPy's shapes, then location and scale
    evidence: float  # the log likelihood of the whole sample, less BIC's penalty if asked for
    var: float
    cvar: float


class Average(NamedTuple):
    var: float
    cvar: float
    weights: dict[str, float]


def fit_all(ratios: Floats, confidence: float, *, bic: bool) -> tuple[list[Fit], list[str]]:
    """The candidates that fit, and the names of those that will not."""
    fits = {name: fit(name, ratios, confidence, bic=bic) for name in CANDIDATES}
    return [each for each in fits.values() if each], [name for name in fits if not fits[name]]


def average(fits: list[Fit]) -> Average:
    evidence = np.array([each.evidence for each in fits])
    weights = np.exp(evidence - evidence.max())
    weights /= weights.sum()
    var, cvar = (weights @ np.array([(each.var, each.cvar) for each in fits])).tolist()
    return Average(
        var, cvar, dict(zip((each.name for each in fits), weights.tolist(), strict=True))
    )


def refit(fits: list[Fit], resample: Floats, confidence: float, *, bic: bool) -> list[Fit]:
    """The distributions that could carry weight, fitted again from where they stood."""
    reach = max(each.evidence for each in fits) - _OUT_OF_REACH
    near = (each for each in fits if each.evidence > reach)
    again = (fit(each.name, resample, confidence, bic=bic, start=each.parameters) for each in near)
    return [each for each in again if each]


def fit(
    name: str, ratios: Floats, confidence: float, *, bic: bool, start: Floats | None = None
) -> Fit | None:
    """By maximum likelihood. None if the sample is impossible under it, or a figure not finite."""
    family = getattr(stats, name)
    # A search steps outside a distribution's range as a matter of course.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            parameters = _search(family, ratios, start)
            evidence = float(family.logpdf(ratios, *parameters).sum())
            var, cvar = _multipliers(family, parameters, 1 - confidence)
        except (ArithmeticError, ValueError, RuntimeError):
            return None
    evidence -= bic * len(parameters) * math.log(len(ratios)) / 2
    fits = math.isfinite(evidence + var + cvar) and cvar >= var
    return Fit(name, parameters, evidence, var, cvar) if fits else None


def _search(family: Any, ratios: Floats, start: Floats | None) -> Floats:
    groups = np.round(ratios / (_GROUP_WIDTH * ratios.std()))
    _, members, counts = np.unique(groups, return_inverse=True, return_counts=True)
    means = np.bincount(members, ratios) / counts

    def cost(parameters: Floats) -> float:
        # What is impossible costs much but not all, so that a search can find its way back.
        logs = np.nan_to_num(family.logpdf(means, *parameters), nan=-1e6, neginf=-1e4, posinf=-1e4)
        return -float(logs @ counts)

    step = 0.2 if start is None else 2 / math.sqrt(len(ratios))
    first = _first_guess(family, ratios) if start is None else start
    simplex = np.vstack([first, first + np.diag(step * np.maximum(np.abs(first), 0.5))])
    options = {"initial_simplex": simplex, "fatol": 0.02, "xatol": math.inf, "maxfev": 600}
    best: Floats = optimize.minimize(cost, first, method="Nelder-Mead", options=options).x
    return best


def _first_guess(family: Any, ratios: Floats) -> Floats:
    """The sample's mean and variance, but wide enough to hold it all if the range is bounded."""
    shapes = CANDIDATES[family.name]
    if family.name == "skewnorm":  # its likelihood is flat at 0, so a search never crosses that
        shapes = (math.copysign(shapes[0], stats.skew(ratios)),)
    mean, variance = family.stats(*shapes)
    low, high = family.support(*shapes)
    below, above = ratios.mean() - ratios.min(), ratios.max() - ratios.mean()
    scale = max(
        ratios.std() / variance**0.5, 1.1 * below / (mean - low), 1.1 * above / (high - mean)
    )
    return np.array([*shapes, ratios.mean() - scale * mean, scale])


def _multipliers(family: Any, parameters: Floats, alpha: float) -> tuple[float, float]:
    """The quantile, and the mean below it by Gauss's rule over `quantile - u / (1 - u)`."""
    quantile = float(family.ppf(alpha, *parameters))
    u, spread = (_NODES + 1) / 2, abs(quantile) / 2
    beyond = spread * u / (1 - u)
    density = np.nan_to_num(family.pdf(quantile - beyond, *parameters))
    mass = density * spread / (1 - u) ** 2 * _NODE_WEIGHTS / 2
    # A tail so heavy that it has no mean lies mostly in the last few nodes.
    if (mass * beyond)[-3:].sum() > 0.1 * (mass @ beyond):
        return -quantile, math.inf
    return -quantile, -quantile + float(mass @ beyond) / alpha
