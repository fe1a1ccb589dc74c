"""Walks the live engine through past events, and keeps what it knew at each close."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from streamproc.arrays import Floats
from streamproc.config import DAY_MS, HOUR_MS, BookConfig, Config, VarSpec
from streamproc.engine import Engine, Exposures, ModelAtClose
from streamproc.inputs.merge import Run
from streamproc.messages.batch import Batch
from streamproc.messages.records import Rejected, Snapshot
from streamproc.messages.times import format_time
from streamproc.validation.calibration import Sample
from streamproc.validation.series import Series
from streamproc.var.multiples import FALLBACK

# By book: amounts in the reporting currency that are held whatever the rates do.
Fixed = Mapping[str, Mapping[str, float]]

# A period may run this much past a horizon of days, which covers Easter.
_HOLIDAY_MS = 3 * DAY_MS


class Plan(NamedTuple):
    specs: Sequence[VarSpec]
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
    """One book at one close. `forecasts` has VaR, CVaR and whether it fell back, by spec."""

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
    last_snapshots: list[Snapshot] = field(default_factory=list)

    def series(self, horizon_ms: int, *, overlapping: bool) -> list[Series]:
        """Each book under each spec. All specs share the horizon, and so the periods."""
        periods, found = self._periods(horizon_ms, overlapping=overlapping), []
        for book, positions in sorted(self.positions.items()):
            own = [(start, end) for start, end in periods if start in positions]
            if not own:
                continue
            pnl = np.array([self._pnl(positions[start], start, end) for start, end in own])
            times = [self._label(end) for _, end in own]
            figures = np.array([positions[start].forecasts for start, _ in own]).transpose(1, 2, 0)
            for (method, level, _), (var, cvar, fell) in zip(self.plan.specs, figures, strict=True):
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
    """Run the engine through past events, and note its forecasts at each close.

    The engine has seen nothing after a close when it is asked about it.
    """
    # Limits play no part. Each forecast is asked for by its spec, so the books get a cheap method.
    model = replace(config.model, method=FALLBACK)
    engine = Engine(replace(config, model=model, books={}, defaults=BookConfig()), history=history)
    walk = Walk(plan)
    engine.watch_closes(lambda close: _note_close(walk, close))
    for run in runs:
        for outputs in engine.replay([run]):
            walk.rejected += sum(isinstance(output, Rejected) for output in outputs)
        if engine.trading_day.isoformat() > plan.last_day:
            break
    engine.close_open_day()
    walk.last_snapshots = engine.snapshots()
    for book in engine.book_names:
        walk.obstacles.setdefault(book, "it has no position at any close in these dates")
    return walk


def _note_close(walk: Walk, model: ModelAtClose) -> None:
    plan, day = walk.plan, model.day.date.isoformat()
    time_ms = model.bar_end_ms if plan.each_bar else model.day_end_ms
    if not time_ms or not plan.first_day <= day <= plan.last_day:
        return
    books = {name: model.exposures(amounts) for name, amounts in plan.fixed.items()}
    for name, exposures in model.books():
        books.setdefault(name, exposures)
    for name, exposures in books.items():
        if obstacle := model.obstacle(exposures):
            walk.obstacles[name] = obstacle
        else:
            position = _position(model, exposures, plan.specs)
            walk.positions.setdefault(name, {})[len(walk.closes)] = position
    walk.closes.append(Close(time_ms, model.day.trading_time(time_ms), day, model.rates()))


def _position(model: ModelAtClose, exposures: Exposures, specs: Sequence[VarSpec]) -> Position:
    volatility = model.volatility(exposures)
    figures = []
    for spec in specs:
        estimate = model.estimate(spec, exposures, volatility)
        fell_back = estimate.method != spec.method
        figures.append((estimate.var, estimate.cvar, fell_back))
    held = exposures.held
    return Position(held, exposures.amounts[held], volatility, np.array(figures))
