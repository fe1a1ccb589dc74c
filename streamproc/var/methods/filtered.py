"""The `filtered` method, which is the default."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import product

import numpy as np

from streamproc.arrays import Floats
from streamproc.config import VarSpec
from streamproc.screen.loop import overlap
from streamproc.var.figures import NO_FIT, BookRisk, Estimate, Fit, Multipliers
from streamproc.var.measures import normal_multipliers, tail_risk
from streamproc.var.method import MostVar
from streamproc.var.multiples import FALLBACK, MultiplierMethod

MIN_DAYS = 250
# A book is fitted again once its correlation with what it was fitted to falls below this.
REFIT_BELOW_CORRELATION = 0.9
# Books fitted in one matrix product: enough to be fast, and few enough to stay in the cache.
_FITTED_TOGETHER = 256
# Every subset of so many reserved trades is tried. Past that, a bound for any mix stands in.
_TRADES_TRIED = 5


class Filtered(MultiplierMethod):
    """Fits each book's multipliers to how far its losses ran past their forecasts on past days."""

    name = "filtered"

    def estimate(
        self, spec: VarSpec, fit: Fit, volatility: float, exposures: Callable[[], Floats]
    ) -> Estimate:
        """Return the volatility times the book's fitted multipliers."""
        return Estimate.multiple(fit.method, volatility, fit.multipliers, spec.scale)

    def first_fit(self, spec: VarSpec) -> Fit:
        """Return the fallback's multipliers, fitted to nothing."""
        return Fit(FALLBACK, normal_multipliers(spec.confidence), NO_FIT.exposures)

    def fit(self, specs: Sequence[VarSpec], exposures: Sequence[Floats]) -> list[Fit]:
        """Return, for each book, the tail of its standardised losses."""
        if not self.can_fit:
            return super().fit(specs, exposures)
        fits = []
        for first in range(0, len(specs), _FITTED_TOGETHER):
            some = slice(first, first + _FITTED_TOGETHER)
            all_losses = self.market.scenarios.standardised_losses(np.array(exposures[some]))
            fits += list(map(self._fit_to, specs[some], all_losses, exposures[some]))
        return fits

    @property
    def can_fit(self) -> bool:
        """Whether there are enough past days."""
        return len(self.market.scenarios.numbers) >= MIN_DAYS

    def has_drifted(self, fitted_to: Floats, exposures: Floats) -> bool:
        """Return whether the two sets of exposures are too little correlated."""
        covariance, variances = overlap(self.market.marks.covariance, fitted_to, exposures)
        return variances <= 0 or covariance < REFIT_BELOW_CORRELATION * math.sqrt(variances)

    def fit_by_size(self, spec: VarSpec, start: Floats, step: Floats) -> Callable[[float], Fit]:
        """Return the fit by size, with the matrix products done once for all sizes."""
        losses_at = self.market.scenarios.standardised_losses_along(start, step)
        return lambda size: self._fit_to(spec, losses_at(size), start + size * step)

    def landmarks(self, book: BookRisk, trade: Floats, most_var: MostVar) -> list[float]:
        """Return sizes on either side of where refitting starts or stops, as VaR jumps there."""
        if not self.can_fit:
            return []
        rates = self.market.board.rates
        vectors = np.array([book.holdings * rates, trade * rates, self._widened(book.fit)])
        held, traded, fitted = (vectors @ self.market.marks.covariance @ vectors.T).tolist()
        # The square of the correlation equals its bound where a*size^2 + b*size + c is 0.
        bound = REFIT_BELOW_CORRELATION**2 * fitted[2]
        a = fitted[1] ** 2 - bound * traded[1]
        b = 2 * (fitted[0] * fitted[1] - bound * held[1])
        c = fitted[0] ** 2 - bound * held[0]
        discriminant = b * b - 4 * a * c
        if not a or discriminant < 0:
            return []
        edges = ((-b + sign * math.sqrt(discriminant)) / (2 * a) for sign in (-1, 1))
        return [edge * side for edge in edges for side in (1 - 1e-6, 1 + 1e-6)]

    def highest_multipliers(
        self, book: BookRisk, reserved: Floats, trade: Floats
    ) -> Callable[[float], Multipliers]:
        """Return the highest fit to any subset of the trades, since a book keeps its last fit."""
        if not self.can_fit:
            return super().highest_multipliers(book, reserved, trade)
        spec, rates = book.spec, self.market.board.rates
        volatilities = self._volatilities(reserved * rates)
        largest, rest = np.split(np.argsort(-volatilities, kind="stable"), [_TRADES_TRIED])
        subsets = np.array(list(product((0.0, 1.0), repeat=len(largest))))
        without_trade = (book.holdings + subsets @ reserved[largest]) * rates
        slack = volatilities[rest].sum()

        @cache
        def whatever_the_size() -> Floats:
            if len(rest):
                return self._bound_for_any_mix(spec, np.vstack([book.holdings, reserved, trade]))
            return self._highest_fit(spec, without_trade)

        @cache
        def at(size: float) -> Multipliers:
            with_trade = without_trade + size * trade * rates
            if not self._may_drift(np.vstack([without_trade, with_trade]), slack, book.fit):
                return 0.0, 0.0
            highest = whatever_the_size()
            if not len(rest):
                highest = np.maximum(highest, self._highest_fit(spec, with_trade))
            var, cvar = (highest * spec.scale).tolist()
            return var, cvar

        return at

    def _fit_to(self, spec: VarSpec, standardised_losses: Floats, exposures: Floats) -> Fit:
        if len(standardised_losses) < MIN_DAYS:
            return Fit(FALLBACK, normal_multipliers(spec.confidence), exposures)
        var, cvar = tail_risk(standardised_losses, spec.confidence)
        return Fit(self.name, (max(var, 0.0), max(cvar, 0.0)), exposures)

    def _highest_fit(self, spec: VarSpec, exposures: Floats) -> Floats:
        """Return the highest VaR multiplier and CVaR multiplier of any row of exposures."""
        fits = self.fit([spec] * len(exposures), list(exposures))
        return np.asarray(np.max([fit.multipliers for fit in fits], axis=0))

    def _bound_for_any_mix(self, spec: VarSpec, holdings: Floats) -> Floats:
        """Return multipliers that no fit to any mix of the currencies in `holdings` can pass."""
        involved = np.abs(holdings).sum(axis=0) > 0
        worst, days = self.market.scenarios.worst_standardised_losses(involved)
        # The fewer days count, the fewer of the worst make up the tail.
        counted = np.sort(worst)[-max(days, MIN_DAYS) :]
        bound = self._fit_to(spec, counted, NO_FIT.exposures).multipliers
        return np.maximum(bound, normal_multipliers(spec.confidence))

    def _may_drift(self, exposures: Floats, slack: float, fit: Fit) -> bool:
        """Return whether any row, moved by up to `slack` of volatility, would be fitted again."""
        fitted_to = self._widened(fit)
        volatilities = self._volatilities(exposures)
        fitted_volatility = self._volatilities(fitted_to)
        if not fitted_volatility or (volatilities <= slack).any():
            return True
        covariances = exposures @ (self.market.marks.covariance @ fitted_to)
        correlations = covariances / (volatilities * fitted_volatility)
        angles = np.arccos(correlations.clip(-1, 1)) + np.arcsin(slack / volatilities)
        return bool(angles.max() > math.acos(REFIT_BELOW_CORRELATION) - 1e-9)

    def _volatilities(self, exposures: Floats) -> Floats:
        variances = ((exposures @ self.market.marks.covariance) * exposures).sum(axis=-1)
        volatilities: Floats = np.sqrt(variances.clip(0))
        return volatilities

    def _widened(self, fit: Fit) -> Floats:
        """Return a fit's exposures, with a zero for each currency that has been added since."""
        exposures = np.zeros(len(self.market.board.currencies))
        exposures[: len(fit.exposures)] = fit.exposures
        return exposures
