"""VaR and CVaR of any exposures by any method. Limits, snapshots and backtests all come here."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamproc.config import Choice, ModelConfig
from streamproc.market.covariance import Floats
from streamproc.market.market import Market
from streamproc.risk import measures
from streamproc.risk.bootstrap import middle_95, resamples_of
from streamproc.risk.outcomes import Outcomes, OutcomeTables

MIN_FILTERED_DAYS = 250
# Their figures come from the scenarios' losses, and are no multiple of the volatility.
TAIL_METHODS = frozenset(
    {"historical", "age-weighted", "bootstrap", "filtered-historical", "monte-carlo"}
)
# Their figures depend on the mix of currencies, which every tick shifts.
SCENARIO_METHODS = TAIL_METHODS | {"cornish-fisher"}

_normal = lru_cache(measures.normal_multipliers)
_student_t = lru_cache(measures.student_t_multipliers)


class Forecast(NamedTuple):
    """Over the horizon. `method` is `normal` where the chosen one has too little history."""

    method: str
    var: float
    cvar: float
    # For each unit of volatility. Under the `TAIL_METHODS` that holds for these exposures only.
    var_per_volatility: float = 0.0
    cvar_per_volatility: float = 0.0
    outcomes: Outcomes | None = None  # the scenarios that it came from

    @classmethod
    def of_volatility(
        cls,
        method: str,
        volatility: float,
        daily: tuple[float, float],
        scale: float,
        outcomes: Outcomes | None = None,
    ) -> "Forecast":
        var, cvar = daily[0] * scale, daily[1] * scale
        return cls(method, volatility * var, volatility * cvar, var, cvar, outcomes)


class Methods:
    def __init__(self, config: ModelConfig, market: Market) -> None:
        self._config = config
        self._market = market
        self.tables = OutcomeTables(config, market)
        self._age_weights = config.age_decay ** np.arange(config.scenario_days)

    def forecast(self, choice: Choice, exposures: Floats, volatility: float) -> Forecast:
        """`filtered` is learnt afresh here, as it is for a live book at a day's close."""
        if choice.method in SCENARIO_METHODS:
            return self._from_scenarios(choice, exposures, volatility)
        method, daily = self.fixed_multipliers(choice)
        if choice.method == "filtered":
            (losses,) = self._market.scenarios.standardised_losses(exposures[None])
            method, daily = filtered_multipliers(losses, choice.confidence)
        return Forecast.of_volatility(method, volatility, daily, choice.scale)

    def fixed_multipliers(self, choice: Choice) -> tuple[str, tuple[float, float]]:
        """The method that needs no history, and its daily multipliers."""
        if choice.method == "student-t":
            return choice.method, _student_t(choice.confidence, self._config.degrees_of_freedom)
        if choice.method == "calibrated":
            return choice.method, self._config.calibrated(choice)
        return "normal", _normal(choice.confidence)

    def intervals(
        self, choice: Choice, exposures: Floats, forecast: Forecast
    ) -> list[list[float]] | list[None]:
        """Under `bootstrap`, where 95% of the resamples put VaR and CVaR."""
        if forecast.method != "bootstrap" or forecast.outcomes is None:
            return [None, None]
        losses = forecast.outcomes.losses(exposures)
        figures = resamples_of(len(losses), choice.confidence, self._config.seed).each(losses)
        return [[*middle_95(np.maximum(each, 0) * choice.scale + 0.0)] for each in figures]

    def _from_scenarios(self, choice: Choice, exposures: Floats, volatility: float) -> Forecast:
        method, confidence, scale = choice.method, choice.confidence, choice.scale
        if method == "monte-carlo":
            outcomes = self.tables.drawn(exposures)
        else:
            outcomes = self.tables.past(exposures, rescaled=method == "filtered-historical")
            # With fewer, not even the worst day is as rare as the confidence asks.
            least = min(math.ceil(1 / (1 - confidence) - 1e-6), self._config.scenario_days)
            if len(outcomes.ages) < least:
                return Forecast.of_volatility("normal", volatility, _normal(confidence), scale)
        losses = outcomes.losses(exposures)
        if method == "cornish-fisher":
            moments = measures.skewness_and_kurtosis(-losses)
            daily = measures.cornish_fisher_multipliers(confidence, *moments)
            return Forecast.of_volatility(method, volatility, daily, scale, outcomes)
        return self.of_losses(choice, outcomes, losses, volatility)

    def of_losses(
        self, choice: Choice, outcomes: Outcomes, losses: Floats, volatility: float
    ) -> Forecast:
        """By one of the `TAIL_METHODS`."""
        method, confidence, scale = choice.method, choice.confidence, choice.scale
        var, cvar = (max(0.0, each) for each in self.tail(choice, outcomes, losses))
        daily = (var / volatility, cvar / volatility) if volatility else _normal(confidence)
        return Forecast(
            method, var * scale, cvar * scale, daily[0] * scale, daily[1] * scale, outcomes
        )

    def tail(self, choice: Choice, outcomes: Outcomes, losses: Floats) -> tuple[float, float]:
        """A day's VaR and CVaR. Neither falls when a scenario's loss rises."""
        if choice.method == "age-weighted":
            weights = self.weights(choice, outcomes)
            return measures.weighted_tail_risk(losses, weights, choice.confidence)
        if choice.method == "bootstrap":
            return resamples_of(len(losses), choice.confidence, self._config.seed).mean(losses)
        return measures.tail_risk(losses, choice.confidence)

    def weights(self, choice: Choice, outcomes: Outcomes) -> Floats:
        if choice.method != "age-weighted":
            return np.ones(outcomes.gains.shape[1])
        weights: Floats = self._age_weights[outcomes.ages - outcomes.ages[-1]]
        return weights


def filtered_multipliers(losses: Floats, confidence: float) -> tuple[str, tuple[float, float]]:
    """From each day's loss over the volatility that was forecast for it."""
    if len(losses) < MIN_FILTERED_DAYS:
        return "normal", _normal(confidence)
    var, cvar = measures.tail_risk(losses, confidence)
    return "filtered", (max(var, 0.0), max(cvar, 0.0))


def is_monotonic(exposures: Floats, forecast: Forecast) -> bool | None:
    """Under `cornish-fisher`, whether the expansion is a true quantile function."""
    if forecast.method != "cornish-fisher" or forecast.outcomes is None:
        return None
    moments = measures.skewness_and_kurtosis(-forecast.outcomes.losses(exposures))
    return measures.cornish_fisher_is_monotonic(*moments)
