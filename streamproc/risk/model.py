"""The risk model: every book's exposures, and the multipliers that make VaR of volatility."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from streamproc.config import Choice, ModelConfig
from streamproc.market.covariance import Floats
from streamproc.market.market import Market
from streamproc.messages.batch import Batch
from streamproc.messages.records import TrackRecord
from streamproc.risk import loop
from streamproc.risk.fences import Fences, cornish_fisher_leeway, tail_leeway
from streamproc.risk.methods import (
    MIN_FILTERED_DAYS,
    SCENARIO_METHODS,
    TAIL_METHODS,
    Forecast,
    Methods,
    filtered_multipliers,
)
from streamproc.risk.score import Score

RELEARN_BELOW_CORRELATION = 0.9
# Books learnt in one matrix product: enough to be fast, few enough to stay in the cache.
_LEARNT_TOGETHER = 256
# Their scenarios change with the covariance, and not only at a day's close.
_FOLLOW_COVARIANCE = ("filtered-historical", "monte-carlo")
_NOTHING = np.zeros(0)


class Multipliers(NamedTuple):
    """Daily VaR and CVaR for each unit of volatility, and the exposures they were learnt on."""

    method: str
    var: float
    cvar: float
    learnt_on: Floats


class Risk(NamedTuple):
    """A book's figures now."""

    value: float
    volatility: float
    forecast: Forecast

    @property
    def var(self) -> float:
        return self.forecast.var

    @property
    def cvar(self) -> float:
        return self.forecast.cvar


class Bands(NamedTuple):
    """While a book's value, VaR and CVaR are strictly inside these, no status changes."""

    value_floor: float = -math.inf
    value_ceiling: float = math.inf
    var_floor: float = -math.inf
    var_ceiling: float = math.inf
    cvar_floor: float = -math.inf
    cvar_ceiling: float = math.inf

    def room(self, forecast: Forecast) -> float:
        """How far VaR and CVaR can both move, either way."""
        var, cvar = forecast.var, forecast.cvar
        below = min(var - self.var_floor, cvar - self.cvar_floor)
        return min(below, self.var_ceiling - var, self.cvar_ceiling - cvar)

    def of_volatility(self, forecast: Forecast, doubt: float) -> tuple[float, float]:
        """The band for volatility, if each multiplier can be off by `doubt`."""
        floor, ceiling = -math.inf, math.inf
        if forecast.method in TAIL_METHODS:
            return floor, ceiling
        for multiplier, low, high in (
            (forecast.var_per_volatility, self.var_floor, self.var_ceiling),
            (forecast.cvar_per_volatility, self.cvar_floor, self.cvar_ceiling),
        ):
            if multiplier > doubt:
                floor = max(floor, low / (multiplier - doubt))
            if multiplier or doubt:
                ceiling = min(ceiling, high / (multiplier + doubt))
        return floor, ceiling


def has_drifted(covariance: float, product_of_variances: float) -> bool:
    """Whether a book is no longer the one that its multipliers were learnt on."""
    if product_of_variances <= 0:
        return True
    return covariance < RELEARN_BELOW_CORRELATION * math.sqrt(product_of_variances)


class RiskModel:
    def __init__(self, config: ModelConfig, market: Market) -> None:
        self.config = config
        self.market = market
        self.methods = Methods(config, market)
        # One entry a book. Multipliers are unused under a method that works from scenarios.
        self.choices: list[Choice] = []
        self.multipliers: list[Multipliers] = []
        self.scores: list[Score] = []
        self._fences = Fences()
        self._following: set[int] = set()
        self._followed_version = -1
        running = (np.zeros(8) for _ in loop.BookColumns._fields[1:-1])
        self.columns = loop.BookColumns._make([np.zeros((1, 8)), *running, np.zeros(8, np.int64)])

    def add_book(self, choice: Choice) -> None:
        book = len(self.multipliers)
        if book == len(self.columns.value):
            self.columns = loop.BookColumns._make(
                np.concatenate([column, np.zeros_like(column)], axis=-1) for column in self.columns
            )
        self.choices.append(choice)
        self.multipliers.append(self.unlearnt(choice))
        self.scores.append(Score())
        self._note_choice(book)
        columns = self.columns
        columns.value_floor[book] = columns.volatility_floor[book] = -math.inf
        columns.value_ceiling[book] = columns.volatility_ceiling[book] = math.inf

    def choose(self, book: int, choice: Choice) -> None:
        """For a book under other rules or in another session. A new model starts a new score."""
        old, self.choices[book] = self.choices[book], choice
        if not choice.is_like(old):
            self.scores[book] = Score()
            self._fences.remove(book)
            self._note_choice(book)
            self.learn([book])
        elif choice.method == "calibrated":
            self.multipliers[book] = self.unlearnt(choice)

    def fit_currencies(self) -> None:
        """Make room for the currencies that the market has met."""
        self.market.fit_currencies()
        more = len(self.market.board.currencies) - len(self.columns.holdings)
        if more:
            holdings = np.pad(self.columns.holdings, ((0, more), (0, 0)))
            self.columns = self.columns._replace(holdings=holdings)
            self._fences.fit_currencies(len(holdings))

    def hold(self, book: int, currency: str, balance: float) -> None:
        self.columns.holdings[self.market.board.currency_slots[currency], book] = balance

    def set_bands(self, book: int, bands: Bands, risk: Risk) -> None:
        """Tell the loop when to come back. `risk` is the book's now."""
        columns, doubt = self.columns, 0.0
        if self.choices[book].method in SCENARIO_METHODS:
            doubt = self._fence(book, bands.room(risk.forecast), risk)
        columns.value_floor[book] = bands.value_floor
        columns.value_ceiling[book] = bands.value_ceiling
        floor, ceiling = bands.of_volatility(risk.forecast, doubt)
        columns.volatility_floor[book], columns.volatility_ceiling[book] = floor, ceiling

    def exposures(self, book: int) -> Floats:
        exposures: Floats = self.columns.holdings[:, book] * self.market.board.rates
        return exposures

    def holders(self, currencies: list[int]) -> list[int]:
        """The books that hold any of the currencies in those slots."""
        books: list[int] = np.flatnonzero(self.columns.holdings[currencies].any(axis=0)).tolist()
        return books

    def value(self, book: int) -> float:
        return loop.measure(self.market.marks, self.columns.holdings, book)[0]

    def measure(self, book: int) -> Risk:
        value, volatility, *_ = loop.measure(self.market.marks, self.columns.holdings, book)
        return self._risk(book, value, volatility)

    def forecast(
        self,
        choice: Choice,
        multipliers: Multipliers,
        volatility: float,
        exposures: Callable[[], Floats],
    ) -> Forecast:
        """Only a method that works from scenarios asks for the exposures."""
        if choice.method in SCENARIO_METHODS:
            return self.methods.forecast(choice, exposures(), volatility)
        method, var, cvar, _ = multipliers
        return Forecast.of_volatility(method, volatility, (var, cvar), choice.scale)

    def remeasure(self, book: int) -> Risk:
        """As `measure`, and tell the loop. Needed after any change to the book's holdings."""
        return self._risk(book, *loop.remeasure(self.market.marks, self.columns, book))

    def remeasure_all(self) -> list[int]:
        """Needed after any change to the market outside the loop. Lists books out of band."""
        crossed = loop.remeasure_all(self.market.marks, self.columns, len(self.multipliers))
        books = self._crossed(crossed) + self._fences.crossed(self.market.marks.currencies["rate"])
        if self._followed_version != self.market.model_version:
            self._followed_version = self.market.model_version
            books += self._following
        return books

    def run_ticks(self, batch: Batch, start: int, stop: int) -> tuple[int, list[int]]:
        market, count = self.market, len(self.multipliers)
        ticks = market.ticks(batch)
        row, crossed, fenced = loop.run_ticks(
            market.marks, self.columns, count, self._fences.nearest, ticks, start, stop
        )
        books = self._crossed(crossed)
        if fenced:
            books += self._fences.crossed(market.marks.currencies["rate"])
        return row, books

    def learn(self, books: Sequence[int]) -> None:
        """Learn from the scenarios how far each book's losses run past its volatility."""
        learning = []
        for book in books:
            if self.learns(self.choices[book]):
                learning.append(book)
            else:
                self.multipliers[book] = self.unlearnt(self.choices[book])
        for first in range(0, len(learning), _LEARNT_TOGETHER):
            together = learning[first : first + _LEARNT_TOGETHER]
            exposures = np.array([self.exposures(book) for book in together])
            all_losses = self.market.scenarios.standardised_losses(exposures)
            for book, held, losses in zip(together, exposures, all_losses, strict=True):
                self.multipliers[book] = self.multipliers_from(losses, held, self.choices[book])

    def learns(self, choice: Choice) -> bool:
        days = len(self.market.scenarios.numbers)
        return choice.method == "filtered" and days >= MIN_FILTERED_DAYS

    def unlearnt(self, choice: Choice) -> Multipliers:
        method, daily = self.methods.fixed_multipliers(choice)
        return Multipliers(method, *daily, _NOTHING)

    def learnt(self, exposures: Floats, choice: Choice) -> Multipliers:
        if not self.learns(choice):
            return self.unlearnt(choice)
        (losses,) = self.market.scenarios.standardised_losses(exposures[None])
        return self.multipliers_from(losses, exposures, choice)

    def multipliers_from(
        self, standardised_losses: Floats, exposures: Floats, choice: Choice
    ) -> Multipliers:
        method, daily = filtered_multipliers(standardised_losses, choice.confidence)
        return Multipliers(method, *daily, exposures.copy())

    def score_day(self, *, ticked: bool) -> None:
        """At a day's close, after learning. A day with no tick puts no forecast to the test."""
        rates = self.market.marks.currencies["rate"].tolist()
        for book, score in enumerate(self.scores):
            var = self.measure(book).forecast.var / self.choices[book].scale
            settled = score.settled(rates) if ticked else score
            self.scores[book] = settled.expecting(self.columns.holdings[:, book], rates, var)

    def track_record(self, book: int) -> TrackRecord:
        return self.scores[book].record(self.choices[book].confidence)

    def relearn_if_changed(self, book: int) -> bool:
        """After a position change: learn again if the book is no longer the one learnt on."""
        learnt_on = self.multipliers[book].learnt_on
        drifted = self.learns(self.choices[book]) and self.must_relearn(
            learnt_on, self.exposures(book)
        )
        if drifted:
            self.learn([book])
        return drifted

    def must_relearn(self, old: Floats, new: Floats) -> bool:
        return has_drifted(*loop.overlap(self.market.marks.covariance, old, new))

    def keeps_its_bands(self, book: int) -> bool:
        """After a trade that taught the model nothing. Fences are for one set of holdings only."""
        return self.choices[book].method not in SCENARIO_METHODS and not loop.has_crossed(
            self.market.marks, self.columns, book
        )

    def _note_choice(self, book: int) -> None:
        if self.choices[book].method in _FOLLOW_COVARIANCE:
            self._following.add(book)

    def _risk(self, book: int, value: float, volatility: float) -> Risk:
        choice, multipliers = self.choices[book], self.multipliers[book]
        forecast = self.forecast(choice, multipliers, volatility, lambda: self.exposures(book))
        return Risk(value, volatility, forecast)

    def _fence(self, book: int, room: float, risk: Risk) -> float:
        """Fence the book's rates. Returns how far its multipliers can move inside the fences."""
        choice, outcomes = self.choices[book], risk.forecast.outcomes
        if outcomes is None or room == math.inf:
            self._fences.remove(book)
            return 0.0
        exposures, room, doubt = self.exposures(book), room / choice.scale, 0.0
        if choice.method in TAIL_METHODS:
            leeway = tail_leeway(
                outcomes, exposures, room, partial(self.methods.tail, choice, outcomes)
            )
        else:
            # Half of the room is left for the volatility to move in.
            share = room / 2 / risk.volatility if risk.volatility else math.inf
            leeway, doubt = cornish_fisher_leeway(outcomes, exposures, choice.confidence, share)
        self._fences.put(book, self.market.marks.currencies["rate"], outcomes, leeway)
        return doubt * choice.scale

    def _crossed(self, count: int) -> list[int]:
        books: list[int] = self.columns.crossed[:count].tolist() if count else []
        return books
