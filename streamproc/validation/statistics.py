"""The tests of a VaR model, as plain functions. Likelihoods are in logs, so none underflows."""

import math

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray
from scipy import stats
from scipy.special import xlogy

from streamproc.arrays import Floats
from streamproc.var.traffic_light import BASEL_DAYS, traffic_light

Flags = NDArray[np.bool_]


class Significance(Struct, frozen=True):
    """A small `p_value` speaks against the model."""

    statistic: float
    p_value: float


class BacktestResult(Struct, frozen=True):
    """Every test of one series of forecasts."""

    confidence: float
    observations: int
    exceptions: int
    expected_exceptions: float
    exception_rate: float
    binomial: Significance
    kupiec: Significance
    independence: Significance
    conditional_coverage: Significance
    traffic_light: str
    traffic_light_last_250: str
    cvar_test: Significance | None
    quantile_loss: float


def exceeded(pnl: Floats, var: Floats) -> Flags:
    """An exception is a loss greater than the VaR. One that equals it is not."""
    return -pnl > var


def binomial(exceptions: int, observations: int, confidence: float) -> Significance:
    """The exact two-sided test of the count, which is the statistic."""
    p_value = stats.binomtest(exceptions, observations, 1 - confidence).pvalue
    return Significance(exceptions, float(p_value))


def kupiec(exceptions: int, observations: int, confidence: float) -> Significance:
    """The likelihood ratio of the rate of exceptions that was seen to `1 - confidence`."""
    calm = observations - exceptions
    promised = xlogy(exceptions, 1 - confidence) + xlogy(calm, confidence)
    return _chi_squared(2 * (_best_log_likelihood(calm, exceptions) - promised), 1)


def independence(exceptions: Flags) -> Significance:
    """Christoffersen's likelihood ratio: does one exception make the next more or less likely?"""
    pairs = 2 * exceptions[:-1].astype(np.int64) + exceptions[1:]
    n00, n01, n10, n11 = np.bincount(pairs, minlength=4).tolist()
    apart = _best_log_likelihood(n00, n01) + _best_log_likelihood(n10, n11)
    return _chi_squared(2 * (apart - _best_log_likelihood(n00 + n10, n01 + n11)), 1)


def cvar_test(pnl: Floats, var: Floats, cvar: Floats) -> Significance | None:
    """McNeil and Frey's: a one-sided t test that exceptions lose no more than CVaR on average.

    Each counts as `loss / CVaR - 1`. None if fewer than two of those differ.
    """
    days = exceeded(pnl, var) & (cvar > 0)
    excess = -pnl[days] / cvar[days] - 1
    if len(excess) < 2 or np.ptp(excess) < 1e-12:
        return None
    statistic = float(excess.mean() / excess.std(ddof=1)) * math.sqrt(len(excess))
    return Significance(statistic, float(stats.t.sf(statistic, len(excess) - 1)))


def quantile_loss(pnl: Floats, var: Floats, confidence: float) -> float:
    """The mean of `(alpha - exception) * (pnl + var)`, which the true quantile makes least."""
    return float(((1 - confidence - exceeded(pnl, var)) * (pnl + var)).mean())


def backtest(
    pnl: Floats, var: Floats, confidence: float, cvar: Floats | None = None
) -> BacktestResult:
    """Run every test. The arrays have shape (n,), oldest first, with n at least 1."""
    flags = exceeded(pnl, var)
    count, days, recent = int(flags.sum()), len(flags), flags[-BASEL_DAYS:]
    coverage, clustering = kupiec(count, days, confidence), independence(flags)
    return BacktestResult(
        confidence=confidence,
        observations=days,
        exceptions=count,
        expected_exceptions=round(days * (1 - confidence), 9),
        exception_rate=count / days,
        binomial=binomial(count, days, confidence),
        kupiec=coverage,
        independence=clustering,
        conditional_coverage=_chi_squared(coverage.statistic + clustering.statistic, 2),
        traffic_light=traffic_light(count, days, confidence),
        traffic_light_last_250=traffic_light(int(recent.sum()), len(recent), confidence),
        cvar_test=None if cvar is None else cvar_test(pnl, var, cvar),
        quantile_loss=quantile_loss(pnl, var, confidence),
    )


def _best_log_likelihood(calm: int, exceptions: int) -> float:
    days = max(calm + exceptions, 1)
    return float(xlogy(calm, calm / days) + xlogy(exceptions, exceptions / days))


def _chi_squared(ratio: float, degrees: int) -> Significance:
    statistic = max(float(ratio), 0.0) + 0.0
    return Significance(statistic, float(stats.chi2.sf(statistic, degrees)))
