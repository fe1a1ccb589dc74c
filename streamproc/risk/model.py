"""The risk model: every book's exposures, and the multipliers that make VaR of volatility."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamproc.batch import Batch
from streamproc.config import DAY_MS, ModelConfig
from streamproc.market.covariance import Floats
from streamproc.market.market import Market
from streamproc.risk import loop
from streamproc.risk.measures import normal_multipliers, tail_risk

MIN_SCENARIOS = 250
RELEARN_BELOW_CORRELATION = 0.9
# Books learnt in one matrix product: enough to be fast, few enough to stay in the cache.
_LEARNT_TOGETHER = 256


class Multipliers(NamedTuple):
    """Daily VaR and CVaR for each unit of volatility, and the exposures they were learnt on."""

    method: str
    var: float
    cvar: float
    learnt_on: Floats


class Risk(NamedTuple):
    """A book's figures now. `var` is `var_per_volatility * volatility`, and so for `cvar`."""

    value: float
    volatility: float
    var_per_volatility: float
    cvar_per_volatility: float

    @classmethod
    def of(
        cls, value: float, volatility: float, multipliers: Multipliers, horizon_ms: int
    ) -> "Risk":
        scale = math.sqrt(horizon_ms / DAY_MS)
        return cls(value, volatility, multipliers.var * scale, multipliers.cvar * scale)

    @property
    def var(self) -> float:
        return self.volatility * self.var_per_volatility

    @property
    def cvar(self) -> float:
        return self.volatility * self.cvar_per_volatility


class Bands(NamedTuple):
    """While a book's value and volatility are strictly inside these, no status changes."""

    value_floor: float = -math.inf
    value_ceiling: float = math.inf
    volatility_floor: float = -math.inf
    volatility_ceiling: float = math.inf


class RiskModel:
    def __init__(self, config: ModelConfig, market: Market) -> None:
        self.config = config
        self.market = market
        self.unlearnt = Multipliers("normal", *normal_multipliers(config.confidence), np.zeros(0))
        self.multipliers: list[Multipliers] = []
        self.horizons_ms: list[int] = []
        running = (np.zeros(8) for _ in loop.BookColumns._fields[1:-1])
        self.columns = loop.BookColumns._make([np.zeros((1, 8)), *running, np.zeros(8, np.int64)])

    def add_book(self) -> None:
        book = len(self.multipliers)
        if book == len(self.columns.value):
            self.columns = loop.BookColumns._make(
                np.concatenate([column, np.zeros_like(column)], axis=-1) for column in self.columns
            )
        self.multipliers.append(self.unlearnt)
        self.horizons_ms.append(self.config.horizon)
        self.set_bands(book, Bands())

    def fit_currencies(self) -> None:
        """Make room for the currencies that the market has met."""
        self.market.fit_currencies()
        more = len(self.market.board.currencies) - len(self.columns.holdings)
        if more:
            holdings = np.pad(self.columns.holdings, ((0, more), (0, 0)))
            self.columns = self.columns._replace(holdings=holdings)

    def hold(self, book: int, currency: str, balance: float) -> None:
        self.columns.holdings[self.market.board.currency_slots[currency], book] = balance

    def set_bands(self, book: int, bands: Bands) -> None:
        columns = self.columns
        columns.value_floor[book] = bands.value_floor
        columns.value_ceiling[book] = bands.value_ceiling
        columns.volatility_floor[book] = bands.volatility_floor
        columns.volatility_ceiling[book] = bands.volatility_ceiling

    def exposures(self, book: int) -> Floats:
        exposures: Floats = self.columns.holdings[:, book] * self.market.marks.currencies["rate"]
        return exposures

    def holders(self, currencies: list[int]) -> list[int]:
        """The books that hold any of the currencies in those slots."""
        books: list[int] = np.flatnonzero(self.columns.holdings[currencies].any(axis=0)).tolist()
        return books

    def measure(self, book: int) -> Risk:
        value, volatility, *_ = loop.measure(self.market.marks, self.columns.holdings, book)
        return self._risk(book, value, volatility)

    def remeasure(self, book: int) -> Risk:
        """As `measure`, and tell the loop. Needed after any change to the book's holdings."""
        return self._risk(book, *loop.remeasure(self.market.marks, self.columns, book))

    def remeasure_all(self) -> list[int]:
        """Needed after any change to the market outside the loop. Lists books out of band."""
        crossed = loop.remeasure_all(self.market.marks, self.columns, len(self.multipliers))
        return self._crossed(crossed)

    def run_ticks(self, batch: Batch, start: int, stop: int) -> tuple[int, list[int]]:
        market, count = self.market, len(self.multipliers)
        ticks = market.ticks(batch)
        row, crossed = loop.run_ticks(market.marks, self.columns, count, ticks, start, stop)
        return row, self._crossed(crossed)

    @property
    def learns(self) -> bool:
        enough = len(self.market.scenarios.numbers) >= MIN_SCENARIOS
        return enough and self.config.method != "normal"

    def learn(self, books: Sequence[int]) -> None:
        """Learn from the scenarios how far each book's losses run past its volatility."""
        for first in range(0, len(books), _LEARNT_TOGETHER):
            together = books[first : first + _LEARNT_TOGETHER]
            exposures = np.array([self.exposures(book) for book in together])
            for book, multipliers in zip(together, self.learnt(exposures), strict=True):
                self.multipliers[book] = multipliers

    def learnt(self, exposures: Floats) -> list[Multipliers]:
        """For each row of exposures."""
        if not self.learns:
            return [self.unlearnt] * len(exposures)
        losses = self.market.scenarios.standardised_losses(exposures)
        return [self.multipliers_from(*each) for each in zip(losses, exposures, strict=True)]

    def multipliers_from(self, standardised_losses: Floats, exposures: Floats) -> Multipliers:
        if len(standardised_losses) < MIN_SCENARIOS:
            return self.unlearnt._replace(learnt_on=exposures.copy())
        var, cvar = tail_risk(standardised_losses, self.config.confidence)
        return Multipliers("filtered", max(var, 0.0), max(cvar, 0.0), exposures.copy())

    def relearn_if_changed(self, book: int) -> None:
        """After a position change: learn again if the book is no longer the one learnt on."""
        if self.learns and self.must_relearn(
            self.multipliers[book].learnt_on, self.exposures(book)
        ):
            self.learn([book])

    def must_relearn(self, old: Floats, new: Floats) -> bool:
        covariance, known = self.market.marks.covariance, len(old)
        marginal = covariance @ new
        variances = (old @ covariance[:known, :known] @ old) * (new @ marginal)
        return self.has_drifted(float(old @ marginal[:known]), float(variances))

    def has_drifted(self, covariance: float, product_of_variances: float) -> bool:
        if product_of_variances <= 0:
            return self.learns
        bound = RELEARN_BELOW_CORRELATION * math.sqrt(product_of_variances)
        return bool(covariance < bound) and self.learns

    def _risk(self, book: int, value: float, volatility: float) -> Risk:
        return Risk.of(value, volatility, self.multipliers[book], self.horizons_ms[book])

    def _crossed(self, count: int) -> list[int]:
        books: list[int] = self.columns.crossed[:count].tolist() if count else []
        return books
