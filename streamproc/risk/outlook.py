"""What a book's risk would be after trades or a shock. Nothing here changes the model."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamproc.config import Choice
from streamproc.market.covariance import Floats
from streamproc.risk import loop
from streamproc.risk.methods import SCENARIO_METHODS, TAIL_METHODS
from streamproc.risk.model import (
    RELEARN_BELOW_CORRELATION,
    Multipliers,
    Risk,
    RiskModel,
    has_drifted,
)

# Where no formula finds the first size that fails, so many are tried before VaR only rises.
_SIZES_TRIED = 32


class Stance(NamedTuple):
    """All that the model knows of a book."""

    holdings: Floats
    multipliers: Multipliers
    choice: Choice


def stance_of(model: RiskModel, book: int | None, choice: Choice) -> Stance:
    """None is a book that its first trade would open. A trade can also change a book's rules."""
    if book is None:
        return Stance(np.zeros(len(model.columns.holdings)), model.unlearnt(choice), choice)
    holdings = model.columns.holdings[:, book].copy()
    if choice.is_like(model.choices[book]) and choice.method != "calibrated":
        return Stance(holdings, model.multipliers[book], choice)
    return Stance(holdings, model.learnt(model.exposures(book), choice), choice)


def after_trades(model: RiskModel, stance: Stance, trades: Iterable[Floats]) -> Risk:
    """Each trade is added to the holdings in turn, and the model learns anew where it would."""
    holdings, multipliers = stance.holdings, stance.multipliers
    learnt_on, rates = multipliers.learnt_on, model.market.marks.currencies["rate"]
    learns = model.learns(stance.choice)
    for trade in trades:
        holdings = holdings + trade
        if learns and model.must_relearn(learnt_on, holdings * rates):
            learnt_on = holdings * rates
    if learnt_on is not multipliers.learnt_on:
        multipliers = model.learnt(learnt_on, stance.choice)
    value, volatility, *_ = loop.measure(model.market.marks, holdings.reshape(-1, 1), 0)
    return Risk(
        value,
        volatility,
        model.forecast(stance.choice, multipliers, volatility, lambda: holdings * rates),
    )


def after_shock(model: RiskModel, book: int, factors: Floats) -> Risk:
    """As if one tick multiplied each currency's rate by its factor."""
    marks = model.market.marks
    currencies = marks.currencies.copy()
    currencies["rate"] *= factors
    currencies["bar_return"] += np.log(factors) * (currencies["bar_open"] > 0)
    shocked = marks._replace(currencies=currencies)
    value, volatility, *_ = loop.measure(shocked, model.columns.holdings, book)
    choice, multipliers = model.choices[book], model.multipliers[book]
    forecast = model.forecast(
        choice, multipliers, volatility, lambda: model.exposures(book) * factors
    )
    return Risk(value, volatility, forecast)


def after_any_of(
    model: RiskModel, stance: Stance, maybe: Floats, trade: Floats
) -> Callable[[float], Risk] | None:
    """Under a tail method, a bound on the risk after `size` times `trade` and any rows of `maybe`.

    A quantile is not convex, so the worst case need not be all or none of them. Instead, each
    counts in the scenarios in which it loses. None if the book would be under another method.
    """
    rates, choice = model.market.marks.currencies["rate"], stance.choice
    if choice.method not in TAIL_METHODS:
        return None
    involved = (np.abs(np.vstack([stance.holdings, trade, maybe])) * rates).sum(axis=0)
    outcomes = model.methods.forecast(choice, involved, 0.0).outcomes
    if outcomes is None:
        return None
    worst = outcomes.losses(stance.holdings * rates)
    for holdings in maybe:
        worst += np.maximum(outcomes.losses(holdings * rates), 0)
    slope, value = outcomes.losses(trade * rates), float(stance.holdings @ rates)

    def bound(size: float) -> Risk:
        forecast = model.methods.of_losses(choice, outcomes, worst + size * slope, 0.0)
        return Risk(value + size * float(trade @ rates), 0.0, forecast)

    return bound


class TradeLine:
    """A book's risk after `size` times one trade, cheap enough to ask for at many sizes.

    It is `after_trades` with the algebra done once: a variance is a quadratic in `size`.
    """

    def __init__(self, model: RiskModel, stance: Stance, trade: Floats) -> None:
        self._model, self._stance, self._trade = model, stance, trade
        self._learns = model.learns(stance.choice)
        marks, clock = model.market.marks, model.market.clock
        self._exposures = np.array([stance.holdings, trade]) * marks.currencies["rate"]
        old = np.zeros(len(trade))
        old[: len(stance.multipliers.learnt_on)] = stance.multipliers.learnt_on
        vectors = np.vstack([self._exposures, old])
        products = (vectors @ marks.covariance @ vectors.T).tolist()
        self._variance = products[0][0], 2 * products[0][1], products[1][1]
        *self._shared, self._old_variance = products[2]
        self._value = self._exposures.sum(axis=1).tolist()
        self._bar_pnl = (self._exposures @ marks.currencies["bar_return"]).tolist()
        self._bar_weights = float(clock["bar_decay"]), float(clock["bar_gain"])
        traded = np.flatnonzero(trade)
        self._closes_at = (-stance.holdings[traded] / trade[traded]).tolist()

    def __call__(self, size: float) -> Risk:
        constant, linear, square = self._variance
        variance = max(0.0, constant + size * (linear + size * square))
        shared = self._shared[0] + size * self._shared[1]
        multipliers = self._stance.multipliers
        if size and self._learns and has_drifted(shared, self._old_variance * variance):
            if size in self._closes_at:  # with a currency gone, other days may count
                return after_trades(self._model, self._stance, [size * self._trade])
            multipliers = self._learn(size)
        bar_pnl, (decay, gain) = self._bar_pnl[0] + size * self._bar_pnl[1], self._bar_weights
        volatility = math.sqrt(max(variance, decay * variance + gain * bar_pnl**2))
        value = self._value[0] + size * self._value[1]
        choice, exposures = self._stance.choice, lambda: self._exposures_at(size)
        return Risk(
            value, volatility, self._model.forecast(choice, multipliers, volatility, exposures)
        )

    def landmarks(self, most_var: Callable[[float], float | None]) -> list[float]:
        """Sizes between which no limit is failed and then kept again."""
        method = self._stance.choice.method
        if method not in SCENARIO_METHODS:
            return self._learning_edges() if self._learns else []
        start, later = most_var(0.0), most_var(1.0)
        if method not in ("bootstrap", "cornish-fisher"):  # and these have a convex CVaR
            return [] if start is None or later is None else self._first_failure(start, later)
        constant, _, square = self._variance
        reach = 4 * math.sqrt(max(constant, 0) / square) if square > 0 else 0.0
        return [reach * (step + 1) / _SIZES_TRIED for step in range(_SIZES_TRIED)]

    def _exposures_at(self, size: float) -> Floats:
        rates = self._model.market.marks.currencies["rate"]
        exposures: Floats = (self._stance.holdings + size * self._trade) * rates
        return exposures

    def _first_failure(self, most_var: float, most_var_at_one: float) -> list[float]:
        """A size in the first stretch on which the scenarios past the limit fill the tail."""
        methods, choice = self._model.methods, self._stance.choice
        outcomes = methods.forecast(choice, np.abs(self._exposures).sum(axis=0), 0.0).outcomes
        if outcomes is None:
            return []
        past, slope = (outcomes.losses(each) * choice.scale for each in self._exposures)
        past, slope = past - most_var, slope - (most_var_at_one - most_var)
        weights = methods.weights(choice, outcomes)
        crossing = np.flatnonzero(np.where(past > 0, slope < 0, slope > 0))
        crossing = crossing[np.argsort(-past[crossing] / slope[crossing])]
        sizes = -past[crossing] / slope[crossing]
        tail = weights[past > 0].sum() + (weights * np.sign(slope))[crossing].cumsum()
        full = np.flatnonzero(tail >= (1 - choice.confidence) * weights.sum() * (1 - 1e-11))
        return [float(sizes[full[0] : full[0] + 2].mean())] if len(full) else []

    def _learning_edges(self) -> list[float]:
        """Sizes on either side of where the model would start, or stop, learning anew."""
        bound = RELEARN_BELOW_CORRELATION**2 * self._old_variance
        (constant, linear, square), (shared, slope) = self._variance, self._shared
        a, b = slope**2 - bound * square, 2 * shared * slope - bound * linear
        discriminant = b * b - 4 * a * (shared**2 - bound * constant)
        if not a or discriminant < 0:
            return []
        edges = ((-b + sign * math.sqrt(discriminant)) / (2 * a) for sign in (-1, 1))
        return [edge * side for edge in edges for side in (1 - 1e-6, 1 + 1e-6)]

    @cached_property
    def _learn(self) -> Callable[[float], Multipliers]:
        losses = self._model.market.scenarios.standardised_losses_along(*self._exposures)
        return lambda size: self._model.multipliers_from(
            losses(size), self._exposures[0], self._stance.choice
        )
