"""Walks the live engine through past events, and keeps what it knew at each close."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from streamproc.config import DAY_MS, HOUR_MS, BookConfig, Choice, Config
from streamproc.engine import Engine
from streamproc.inputs.merge import Run
from streamproc.market.covariance import Floats
from streamproc.messages.batch import Batch
from streamproc.messages.events import format_time
from streamproc.messages.records import Rejected
from streamproc.risk.attribution import volatility_of
from streamproc.validation.calibration import Sample
from streamproc.validation.series import Series

# By book: amounts in the reporting currency that are held whatever the rates do.
Fixed = Mapping[str, Mapping[str, float]]

# A period may run this much past a horizon of days, which covers Easter.
_HOLIDAY_MS = 3 * DAY_MS


class Plan(NamedTuple):
    choices: Sequence[Choice]
    each_bar: bool  # or only each day's close
    fixed: Fixed
    first_day: str = ""
    last_day: str = "9999"


class Close(NamedTuple):
    time_ms: int
    trading_ms: int
    day: str
    rates: Floats


class Position(NamedTuple):
    """One book at one close. `forecasts` has VaR, CVaR and whether it fell back, by choice."""

    held: np.typing.NDArray[np.int64]
    exposures: Floats
    volatility: float
    forecasts: Floats


@dataclass
class Walk:
    plan: Plan
    closes: list[Close] = field(default_factory=list)
    positions: dict[str, dict[int, Position]] = field(default_factory=dict)  # by book and close
    # Why a book had no forecast, the last time that it had none.
    obstacles: dict[str, str] = field(default_factory=dict)
    rejected: int = 0

    def series(self, horizon_ms: int, *, overlapping: bool) -> list[Series]:
        """Each book under each choice. All choices share the horizon, and so the periods."""
        periods, found = self._periods(horizon_ms, overlapping=overlapping), []
        for book, positions in sorted(self.positions.items()):
            own = [(start, end) for start, end in periods if start in positions]
            if not own:
                continue
            pnl = np.array([self._pnl(positions[start], start, end) for start, end in own])
            times = [self._label(end) for _, end in own]
            figures = np.array([positions[start].forecasts for start, _ in own]).transpose(1, 2, 0)
            for (method, level, _), (var, cvar, fell) in zip(
                self.plan.choices, figures, strict=True
            ):
                found.append(Series(book, method, level, times, pnl, var, cvar, int(fell.sum())))
        return found

    def sample(self, hours: int) -> Sample:
        """All books' ratios, on periods of exactly that length that touch no weekend."""
        span_ms, times, ratios, start = hours * HOUR_MS, [], [], 0
        numbers = {close.time_ms: number for number, close in enumerate(self.closes)}
        while start < len(self.closes):
            opening = self.closes[start]
            end = numbers.get(opening.time_ms + span_ms)
            if end is None or self.closes[end].trading_ms - opening.trading_ms != span_ms:
                start += 1
                continue
            for positions in self.positions.values():
                if (position := positions.get(start)) and position.volatility > 0:
                    times.append(self._label(end))
                    forecast = position.volatility * (hours / 24) ** 0.5
                    ratios.append(self._pnl(position, start, end) / forecast)
            start = end
        return Sample(hours, times, np.array(ratios))

    def _periods(self, horizon_ms: int, *, overlapping: bool) -> list[tuple[int, int]]:
        """From a close to the later one that is nearest to a horizon away, if that is near."""
        times, periods, start = [close.trading_ms for close in self.closes], [], 0
        longest_ms = horizon_ms + (horizon_ms // 2 if self.plan.each_bar else _HOLIDAY_MS)
        while start < len(times) - 1:
            due = times[start] + horizon_ms
            end = min(bisect_left(times, due), len(times) - 1)
            if end > start + 1 and due - times[end - 1] < times[end] - due:
                end -= 1
            is_near = 0.8 * horizon_ms <= times[end] - times[start] <= longest_ms
            if is_near:
                periods.append((start, end))
            start = end if is_near and not overlapping else start + 1
        return periods

    def _pnl(self, position: Position, start: int, end: int) -> float:
        before, after = (self.closes[each].rates[position.held] for each in (start, end))
        pnl = float(position.exposures @ (after / before - 1))
        # Rounding in the cross rates of a peg or a hedge must not count as a loss past a VaR of 0.
        return pnl if abs(pnl) > 1e-13 * float(np.abs(position.exposures).sum()) else 0.0

    def _label(self, number: int) -> str:
        close = self.closes[number]
        return format_time(close.time_ms) if self.plan.each_bar else close.day


def walk_forward(config: Config, history: Iterable[Batch], runs: Iterable[Run], plan: Plan) -> Walk:
    """The engine has seen nothing after a close when it is asked about it."""
    # Limits play no part, and each forecast is asked for by name.
    model = replace(config.model, method="normal")
    engine = Engine(replace(config, model=model, books={}, defaults=BookConfig()), history=history)
    walk = Walk(plan)

    def watch(bar_end_ms: int | None, day_end_ms: int | None) -> None:
        if time_ms := bar_end_ms if plan.each_bar else day_end_ms:
            _note_close(walk, engine, time_ms)

    engine.on_close = watch
    for batch, row, stop in runs:
        while row < stop:
            row = engine.apply(batch, row, stop)
            walk.rejected += sum(isinstance(each, Rejected) for each in engine.take_outputs())
        engine.blotter.unsaved.clear()  # nothing is ever saved
        if engine.market.day.date.isoformat() > plan.last_day:
            break
    engine.advance_to(engine.market.day.end_ms + 1)
    for book in engine.books:
        walk.obstacles.setdefault(book.name, "it has no position at any close in these dates")
    return walk


def _note_close(walk: Walk, engine: Engine, time_ms: int) -> None:
    market, plan, risk = engine.market, walk.plan, engine.portfolio.risk
    day = market.day.date.isoformat()
    if not plan.first_day <= day <= plan.last_day:
        return
    books = {name: _fixed(engine, amounts) for name, amounts in plan.fixed.items()}
    for book in engine.books:
        books.setdefault(book.name, (risk.exposures(book.slot), engine.portfolio.unpriced(book)))
    for name, (exposures, unpriced) in books.items():
        held = np.flatnonzero(exposures[1:]) + 1
        if obstacle := _obstacle(engine, held, unpriced):
            walk.obstacles[name] = obstacle
            continue
        volatility, figures = volatility_of(market, exposures), []
        for choice in plan.choices:
            forecast = risk.methods.forecast(choice, exposures, volatility)
            figures.append((forecast.var, forecast.cvar, forecast.method != choice.method))
        position = Position(held, exposures[held], volatility, np.array(figures))
        walk.positions.setdefault(name, {})[len(walk.closes)] = position
    rates = market.marks.currencies["rate"].copy()
    walk.closes.append(Close(time_ms, market.day.trading_time(time_ms), day, rates))


def _fixed(engine: Engine, amounts: Mapping[str, float]) -> tuple[Floats, list[str]]:
    board = engine.market.board
    exposures = np.zeros(len(board.currencies))
    for name in filter(board.is_priced, amounts):
        exposures[board.currency_slots[name]] = amounts[name]
    return exposures, [name for name in amounts if not board.is_priced(name)]


def _obstacle(engine: Engine, held: np.typing.NDArray[np.int64], unpriced: list[str]) -> str:
    """Why a forecast now would not be the model's own work."""
    market = engine.market
    if unpriced:
        return f"there is no rate for {', '.join(unpriced)}"
    for flags, problem in (
        (market.warming_up, "too little history: still warming up"),
        (market.marks.currencies["dormant"], "no longer quoted"),
    ):
        if slots := held[flags[held]].tolist():
            return f"{problem}: {', '.join(market.board.currencies[slot] for slot in slots)}"
    return "" if len(held) else "it holds no foreign currency or asset"
