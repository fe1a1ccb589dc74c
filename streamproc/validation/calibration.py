"""Salurand's calibration: how far P&L runs past its forecast volatility, at each horizon."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from streamproc.arrays import Floats
from streamproc.validation import distributions
from streamproc.validation.statistics import kupiec
from streamproc.var.measures import tail_risk
from streamproc.var.resamples import Resamples, middle_95

TRAINING_SHARE = 0.7
# The training periods must hold this many in the tail, or the multipliers say nothing.
LEAST_IN_TAIL = 5
_RESAMPLES = 2000

Interval = tuple[float, float]


class Settings(NamedTuple):
    confidence: float
    bic: bool = False
    refits: int = 75
    seed: int = 0


class Sample(NamedTuple):
    """P&L over forecast volatility, oldest first, with the time that ends each period."""

    hours: int
    times: Sequence[str]
    ratios: Floats

    @property
    def training(self) -> int:
        return int(TRAINING_SHARE * len(self.ratios))


class HeldOut(Struct):
    """How the multipliers did on the periods that they were not fitted to."""

    exceptions: int
    exception_rate: float
    exception_rate_interval: Interval
    kupiec_p_value: float
    # (CVaR - the mean loss past VaR) / CVaR, so below 0 where CVaR was too low.
    cvar_deviation: float | None
    cvar_deviation_interval: Interval | None


class FittedMultipliers(Struct):
    var: float
    cvar: float
    var_interval: Interval | None
    cvar_interval: Interval | None
    held_out: HeldOut


class Horizon(Struct):
    hours: int
    training_periods: int
    held_out_periods: int
    empirical: FittedMultipliers
    averaged: FittedMultipliers | None
    weights: dict[str, float]
    left_out: list[str]


class Calibration(Struct):
    """The file that `method = "calibrated"` loads."""

    confidence: float
    fitted_until: str
    weighting: str
    horizons: list[Horizon]
    notes: list[str]


def is_enough(sample: Sample, confidence: float) -> bool:
    fitted = sample.ratios[: sample.training]
    return len(fitted) * (1 - confidence) >= LEAST_IN_TAIL - 1e-9 and bool(fitted.std() > 0)


def calibrate_horizon(sample: Sample, settings: Settings) -> Horizon:
    fitted, held_out = np.split(sample.ratios, [sample.training])
    confidence, rng = settings.confidence, np.random.default_rng([settings.seed, sample.hours])
    resampled = Resamples(len(fitted), confidence, settings.seed, _RESAMPLES).each(-fitted)
    empirical = _estimate(tail_risk(-fitted, confidence), resampled, held_out, confidence, rng)
    fits, left_out = distributions.fit_all(fitted, confidence, bic=settings.bic)
    if not fits:
        return Horizon(sample.hours, len(fitted), len(held_out), empirical, None, {}, left_out)
    var, cvar, weights = distributions.average(fits)
    draws = (rng.choice(fitted, len(fitted)) for _ in range(settings.refits))
    refitted = (distributions.refit(fits, each, confidence, bic=settings.bic) for each in draws)
    pairs = np.array([distributions.average(each)[:2] for each in refitted if each]).reshape(-1, 2)
    averaged = _estimate((var, cvar), (pairs[:, 0], pairs[:, 1]), held_out, confidence, rng)
    return Horizon(sample.hours, len(fitted), len(held_out), empirical, averaged, weights, left_out)


def _estimate(
    multipliers: tuple[float, float],
    resampled: tuple[Floats, Floats],
    held_out: Floats,
    confidence: float,
    rng: np.random.Generator,
) -> FittedMultipliers:
    var, cvar = multipliers
    intervals = _interval(var, resampled[0]), _interval(cvar, resampled[1])
    return FittedMultipliers(var, cvar, *intervals, _test(-held_out, var, cvar, confidence, rng))


def _interval(estimate: float, resampled: Floats) -> Interval | None:
    """The basic bootstrap interval: the resamples' errors, taken off the estimate."""
    if len(resampled) < 2:
        return None
    low, high = middle_95(resampled)
    return 2 * estimate - high, 2 * estimate - low


def _test(
    losses: Floats, var: float, cvar: float, confidence: float, rng: np.random.Generator
) -> HeldOut:
    tail = losses[losses > var]
    rate = len(tail) / len(losses)
    # The count of exceptions in a resample is binomial, so no resample need be drawn.
    rates = rng.binomial(len(losses), rate, _RESAMPLES) / len(losses)
    deviation = interval = None
    if len(tail) and cvar > 0:
        deviation = 1 - float(tail.mean()) / cvar
    if deviation is not None and len(tail) > 1:
        means = np.array([rng.choice(tail, len(tail)).mean() for _ in range(_RESAMPLES)])
        interval = _interval(deviation, 1 - means / cvar)
    p_value = kupiec(len(tail), len(losses), confidence).p_value
    return HeldOut(len(tail), rate, middle_95(rates), p_value, deviation, interval)
