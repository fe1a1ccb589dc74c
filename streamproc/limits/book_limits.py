"""One book's limits: what each reads, where it stands, and what that means for trading."""

import math
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from typing import Any, get_args

from msgspec import Struct
from msgspec.structs import replace

from streamproc.books.periods import Period
from streamproc.config import BookConfig
from streamproc.limits.ladder import BREACH, OK, Ladder, status_of, utilisation
from streamproc.limits.limit import Condition, Limit
from streamproc.limits.registry import KINDS, kind_of
from streamproc.limits.state import LimitState, Override
from streamproc.limits.view import BookView
from streamproc.messages.records import LimitReading, Status, TradingState
from streamproc.messages.times import format_time
from streamproc.screen.guard import ANYWHERE, Guard, all_of

_NO_SETTINGS = BookConfig()
_MILDEST_FIRST: tuple[TradingState, ...] = get_args(TradingState)


class Reading(Struct, frozen=True, gc=False):
    """A limit's value against its threshold, with any raise in that."""

    limit: Limit
    value: float
    threshold: float

    @property
    def excess(self) -> float:
        """How far the value is over the threshold. It is negative while there is room."""
        return self.value - self.threshold


class StatusChange(Struct, frozen=True, gc=False):
    """A limit has moved from one level to another."""

    name: str
    previous_level: float
    level: float
    value: float
    threshold: float


def strictest(states: Iterable[TradingState]) -> TradingState:
    """Return the trading state that allows least."""
    return max(states, key=_MILDEST_FIRST.index, default="active")


class BookLimits:
    """All the limits of one book."""

    def __init__(self, configured: BookConfig | None, state: LimitState, is_daytime: bool) -> None:
        self.state = state
        self.is_daytime = is_daytime
        # These two wait for the next `review`, which is always within the same event.
        self._to_reset: set[str] = set()
        self._released: list[StatusChange] = []
        for kind in KINDS:
            if kind.memory and kind.kind not in state.memories:
                state.memories[kind.kind] = kind.memory()
        self.configure(configured)

    def configure(self, configured: BookConfig | None) -> None:
        """Build the limits from a book's settings and operators' thresholds.

        None is for a parent that is not in the configuration. A limit that has gone returns to ok.
        """
        self.configured = configured
        self.is_enforced = configured is not None or bool(self.state.overrides)
        self.config = _with_overrides(configured or _NO_SETTINGS, self.state.overrides)
        self.ladder = Ladder(self.config.warn_at)
        settings = self.config.limits
        limits = [limit for kind in KINDS for limit in kind.build(settings.get(kind.kind), self)]
        self.by_name = {limit.name: limit for limit in limits}
        self._on_amounts = [limit for limit in limits if not isinstance(limit, Condition)]
        for name in list(self.state.levels):
            if name not in self.by_name:
                self._release(name, threshold=0.0)

    def memory_of(self, kind: type[Limit]) -> Any:
        """Return what a kind remembers of this book."""
        return self.state.memories[kind.kind]

    # Queries.

    @property
    def is_for_today_only(self) -> bool:
        """Whether the book's VaR is judged against something that is only valid for today."""
        return any(limit.is_for_today_only for limit in self._on_amounts)

    def status(self, name: str) -> Status:
        """Return a limit's status. One that the book does not have is ok."""
        return status_of(self.state.levels.get(name, OK))

    def own_trading_state(self) -> TradingState:
        """Return the trading state that this book itself calls for, ancestors aside."""
        if self.state.halted:
            return "halted"
        if BREACH not in self.state.levels.values():
            return "active"
        breached = (name for name, level in self.state.levels.items() if level == BREACH)
        return strictest(self.by_name[name].state_on_breach for name in breached)

    def lowest_value(self, book: BookView) -> float:
        """Return the book's value below which its nearest loss limit is breached."""
        on_loss = (limit for limit in self._on_amounts if limit.closes_book)
        values = (limit.lowest_value(book, self._threshold(limit, book)) for limit in on_loss)
        return max(values, default=-math.inf)

    def readings(self, book: BookView) -> list[Reading]:
        """Return the reading of each limit that is on an amount."""
        return [
            Reading(limit, limit.read(book), self._threshold(limit, book))
            for limit in self._on_amounts
        ]

    def reading_of(self, limit: Limit, book: BookView) -> Reading:
        """Return the reading of one limit."""
        return Reading(limit, limit.read(book), self._threshold(limit, book))

    def report(self, book: BookView) -> dict[str, LimitReading]:
        """Return every limit as a snapshot shows it."""
        state, shown = self.state, {}
        for name, limit in self.by_name.items():
            if not (limit.is_shown_when_ok or name in state.levels):
                continue
            value, threshold = limit.read(book), self._threshold(limit, book)
            reading = LimitReading(
                value, threshold, utilisation(value, threshold), self.status(name)
            )
            reading.acknowledged_by = state.acknowledged_by.get(name)
            if override := state.raises.get(name) or state.overrides.get(name):
                reading.set_by = override.by
                reading.until = format_time(override.until_ms) if override.until_ms else None
            shown[name] = reading
        return shown

    # Changes.

    def review(self, book: BookView) -> tuple[list[StatusChange], Guard]:
        """Move each limit to the level that the book now calls for.

        Returns the changes since the last review, and a guard under which there will be no more.
        """
        changes, self._released = self._released, []
        levels, guards = self.state.levels, []
        for name, limit in self.by_name.items():
            previous = levels.get(name, OK)
            start = OK if name in self._to_reset else previous
            if start == BREACH and limit.latches:
                continue
            value, threshold = limit.read(book), self._threshold(limit, book)
            if isinstance(limit, Condition):
                level, allowed = limit.level(book), ANYWHERE
            else:
                level, allowed = self.ladder.find_level(start, value, threshold)
            if level != previous:
                changes.append(self._move(name, level, value, threshold))
            if not (level == BREACH and limit.latches):
                guards.append(limit.guard(book, allowed))
        self._to_reset.clear()
        return changes, all_of(guards)

    def reset(self, name: str) -> None:
        """Have the next review judge a limit as if it had been ok."""
        self._to_reset.add(name)

    def open_periods(
        self, results: Mapping[Period, float], opening: date, view: Callable[[], BookView]
    ) -> None:
        """Start new periods, given the P&L of those that ended. Their limits return to ok."""
        for kind in KINDS:
            kind.open_periods(self, results, opening)
        if not self.state.levels:
            return
        for period in results:
            for name, limit in self.by_name.items():
                if limit.period == period and name in self.state.levels:
                    self._release(name, self._threshold(limit, view()))

    def end_raises(self, now_ms: int) -> bool:
        """Drop the raises whose time is up, and return whether there were any."""
        raises = self.state.raises
        ended = [name for name, raised in raises.items() if (raised.until_ms or 0) < now_ms]
        for name in ended:
            del raises[name]
        return bool(ended)

    def _threshold(self, limit: Limit, book: BookView) -> float:
        threshold = limit.threshold(book)
        raised = self.state.raises.get(limit.name)
        return max(threshold, raised.threshold) if raised else threshold

    def _release(self, name: str, threshold: float) -> None:
        self._released.append(self._move(name, OK, 0.0, threshold))

    def _move(self, name: str, level: float, value: float, threshold: float) -> StatusChange:
        previous = self.state.levels.pop(name, OK)
        assert level != previous
        if level != OK:
            self.state.levels[name] = level
        self.state.acknowledged_by.pop(name, None)
        return StatusChange(name, previous, level, value, threshold)


def _with_overrides(config: BookConfig, overrides: Mapping[str, Override]) -> BookConfig:
    if not overrides:
        return config
    settings = dict(config.limits)
    for name, override in overrides.items():
        kind = kind_of(name)
        settings[kind.kind] = kind.with_threshold(settings.get(kind.kind), name, override.threshold)
    return replace(config, limits=settings)
