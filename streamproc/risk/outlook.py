"""What a book's risk would be after trades or a shock. Nothing here changes the model."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from streamproc.market.covariance import Floats
from streamproc.risk import loop
from streamproc.risk.model import RELEARN_BELOW_CORRELATION, Multipliers, Risk, RiskModel


class Stance(NamedTuple):
    """All that the model knows of a book."""

    holdings: Floats
    multipliers: Multipliers
    horizon_ms: int


def stance_of(model: RiskModel, book: int | None) -> Stance:
    """None is a book that its first trade would open."""
    if book is None:
        return Stance(np.zeros(len(model.columns.holdings)), model.unlearnt, model.config.horizon)
    holdings = model.columns.holdings[:, book].copy()
    return Stance(holdings, model.multipliers[book], model.horizons_ms[book])


def after_trades(model: RiskModel, stance: Stance, trades: Iterable[Floats]) -> Risk:
    """Each trade is added to the holdings in turn, and the model learns anew where it would."""
    holdings, multipliers = stance.holdings, stance.multipliers
    learnt_on, rates = multipliers.learnt_on, model.market.marks.currencies["rate"]
    for trade in trades:
        holdings = holdings + trade
        if model.must_relearn(learnt_on, holdings * rates):
            learnt_on = holdings * rates
    if learnt_on is not multipliers.learnt_on:
        (multipliers,) = model.learnt(learnt_on[None])
    value, volatility, *_ = loop.measure(model.market.marks, holdings.reshape(-1, 1), 0)
    return Risk.of(value, volatility, multipliers, stance.horizon_ms)


def after_shock(model: RiskModel, book: int, factors: Floats) -> Risk:
    """As if one tick multiplied each currency's rate by its factor."""
    marks = model.market.marks
    currencies = marks.currencies.copy()
    currencies["rate"] *= factors
    currencies["bar_return"] += np.log(factors) * (currencies["bar_open"] > 0)
    shocked = marks._replace(currencies=currencies)
    value, volatility, *_ = loop.measure(shocked, model.columns.holdings, book)
    return Risk.of(value, volatility, model.multipliers[book], model.horizons_ms[book])


class TradeLine:
    """A book's risk after `size` times one trade, cheap enough to ask for at many sizes.

    It is `after_trades` with the algebra done once: a variance is a quadratic in `size`.
    """

    def __init__(self, model: RiskModel, stance: Stance, trade: Floats) -> None:
        self._model, self._stance, self._trade = model, stance, trade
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
        if size and self._model.has_drifted(shared, self._old_variance * variance):
            if size in self._closes_at:  # with a currency gone, other days may count
                return after_trades(self._model, self._stance, [size * self._trade])
            multipliers = self._learn(size)
        bar_pnl, (decay, gain) = self._bar_pnl[0] + size * self._bar_pnl[1], self._bar_weights
        volatility = math.sqrt(max(variance, decay * variance + gain * bar_pnl**2))
        value = self._value[0] + size * self._value[1]
        return Risk.of(value, volatility, multipliers, self._stance.horizon_ms)

    def landmarks(self) -> list[float]:
        """Sizes on either side of where the model would start, or stop, learning anew."""
        if not self._model.learns:
            return []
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
        return lambda size: self._model.multipliers_from(losses(size), self._exposures[0])
