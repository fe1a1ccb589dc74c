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


class Bands(NamedTuple):
    """While a book's value and volatility are strictly inside these, no status changes."""

    value_floor: float = -math.inf
    value_ceiling: float = math.inf
    volatility_floor: float = -math.inf
    volatility_ceiling: float = math.inf


class RiskModel:
    def __init__(self, config: ModelConfig, market: Market) -> None:
        self._config = config
        self._market = market
        self._horizon_scale = math.sqrt(config.horizon / DAY_MS)
        self._normal = Multipliers("normal", *normal_multipliers(config.confidence), np.zeros(0))
        self.multipliers: list[Multipliers] = []
        running = (np.zeros(8) for _ in loop.BookColumns._fields[1:-1])
        self.columns = loop.BookColumns._make([np.zeros((1, 8)), *running, np.zeros(8, np.int64)])

    def add_book(self) -> None:
        book = len(self.multipliers)
        if book == len(self.columns.value):
            self.columns = loop.BookColumns._make(
                np.concatenate([column, np.zeros_like(column)], axis=-1) for column in self.columns
            )
        self.multipliers.append(self._normal)
        self.set_bands(book, Bands())

    def fit_currencies(self) -> None:
        """Make room for the currencies that the market has met."""
        self._market.fit_currencies()
        more = len(self._market.board.currencies) - len(self.columns.holdings)
        if more:
            holdings = np.pad(self.columns.holdings, ((0, more), (0, 0)))
            self.columns = self.columns._replace(holdings=holdings)

    def hold(self, book: int, currency: str, balance: float) -> None:
        self.columns.holdings[self._market.board.currency_slots[currency], book] = balance

    def set_bands(self, book: int, bands: Bands) -> None:
        columns = self.columns
        columns.value_floor[book] = bands.value_floor
        columns.value_ceiling[book] = bands.value_ceiling
        columns.volatility_floor[book] = bands.volatility_floor
        columns.volatility_ceiling[book] = bands.volatility_ceiling

    def exposures(self, book: int) -> Floats:
        exposures: Floats = self.columns.holdings[:, book] * self._market.marks.currencies["rate"]
        return exposures

    def holders(self, currencies: list[int]) -> list[int]:
        """The books that hold any of the currencies in those slots."""
        books: list[int] = np.flatnonzero(self.columns.holdings[currencies].any(axis=0)).tolist()
        return books

    def measure(self, book: int) -> Risk:
        value, volatility, *_ = loop.measure(self._market.marks, self.columns.holdings, book)
        return self._risk(book, value, volatility)

    def remeasure(self, book: int) -> Risk:
        """As `measure`, and tell the loop. Needed after any change to the book's holdings."""
        return self._risk(book, *loop.remeasure(self._market.marks, self.columns, book))

    def remeasure_all(self) -> list[int]:
        """Needed after any change to the market outside the loop. Lists books out of band."""
        crossed = loop.remeasure_all(self._market.marks, self.columns, len(self.multipliers))
        return self._crossed(crossed)

    def run_ticks(self, batch: Batch, start: int, stop: int) -> tuple[int, list[int]]:
        market, count = self._market, len(self.multipliers)
        ticks = market.ticks(batch)
        row, crossed = loop.run_ticks(market.marks, self.columns, count, ticks, start, stop)
        return row, self._crossed(crossed)

    def learn(self, books: Sequence[int]) -> None:
        """Learn from the scenarios how far each book's losses run past its volatility."""
        scenarios = self._market.scenarios
        if self._config.method == "normal" or len(scenarios.numbers) < MIN_SCENARIOS:
            for book in books:
                self.multipliers[book] = self._normal
            return
        for first in range(0, len(books), _LEARNT_TOGETHER):
            together = books[first : first + _LEARNT_TOGETHER]
            exposures = np.array([self.exposures(book) for book in together])
            all_losses = scenarios.standardised_losses(exposures)
            for book, held, losses in zip(together, exposures, all_losses, strict=True):
                if len(losses) < MIN_SCENARIOS:
                    self.multipliers[book] = self._normal._replace(learnt_on=held.copy())
                    continue
                var, cvar = tail_risk(losses, self._config.confidence)
                self.multipliers[book] = Multipliers(
                    "filtered", max(var, 0.0), max(cvar, 0.0), held.copy()
                )

    def relearn_if_changed(self, book: int) -> None:
        """After a position change: learn again if the book is no longer the one learnt on."""
        if self._config.method == "normal" or len(self._market.scenarios.numbers) < MIN_SCENARIOS:
            return
        covariance, old = self._market.marks.covariance, self.multipliers[book].learnt_on
        new, known = self.exposures(book), len(old)
        marginal = covariance @ new
        variances = (old @ covariance[:known, :known] @ old) * (new @ marginal)
        shared = old @ marginal[:known]
        if variances <= 0 or shared < RELEARN_BELOW_CORRELATION * math.sqrt(variances):
            self.learn([book])

    def _risk(self, book: int, value: float, volatility: float) -> Risk:
        multipliers, scale = self.multipliers[book], self._horizon_scale
        return Risk(value, volatility, multipliers.var * scale, multipliers.cvar * scale)

    def _crossed(self, count: int) -> list[int]:
        books: list[int] = self.columns.crossed[:count].tolist() if count else []
        return books
