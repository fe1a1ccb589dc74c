"""One book's limits: what each measures, where it stands, and what that means for trading."""

import math
from datetime import date
from typing import NamedTuple

from msgspec import Struct, field

from streamproc.books.book import ZERO, Book, Period
from streamproc.config import BookConfig, LossLimits
from streamproc.limits import cascade
from streamproc.limits.ladder import BREACH, OK, Ladder, status_of, utilisation
from streamproc.records import LimitReading, TradingState
from streamproc.risk.model import Bands, Risk

_DATA_WARNING = 0.5
_NO_LIMITS = BookConfig()


class DataFaults(NamedTuple):
    """How many of a book's currencies have no rate, and how many a stale or suspect one."""

    unpriced: int = 0
    doubtful: int = 0


class Move(NamedTuple):
    """A limit that has changed its level."""

    limit: str
    previous: float
    level: float
    value: float
    threshold: float


class Standing(Struct):
    """What must be remembered of a book's limits."""

    levels: dict[str, float] = field(default_factory=dict)  # those that are not ok
    loss_given: LossLimits = LossLimits()
    loss_thresholds: dict[Period, float] = field(default_factory=dict)
    trading_state: TradingState = "active"
    seq: int = 0


class BookLimits:
    def __init__(self, book: Book, rules: BookConfig | None, standing: Standing) -> None:
        self.book = book
        self.standing = standing
        self._released: list[Move] = []
        self.set_rules(rules)

    def set_rules(self, rules: BookConfig | None) -> None:
        """None is for an unlisted parent, which has no limit at all, not even `data`."""
        self.enforced = rules is not None
        self._rules = rules = rules or _NO_LIMITS
        self._ladder = Ladder(rules.warn_at)
        standing = self.standing
        standing.loss_thresholds = cascade.changed_thresholds(
            rules.loss, standing.loss_given, standing.loss_thresholds
        )
        standing.loss_given = rules.loss
        names = {name for name, *_ in self._measured(Risk(0, 0, 0, 0))}
        for name in list(standing.levels):
            if name not in names and not (name == "data" and self.enforced):
                self._released.append(Move(name, standing.levels.pop(name), OK, 0.0, 0.0))

    def open_periods(self, results: dict[Period, float], opening: date) -> None:
        """Start the periods whose `results` are in, each with its new limit and a clean slate."""
        standing = self.standing
        standing.loss_thresholds = cascade.next_thresholds(
            standing.loss_given, standing.loss_thresholds, results, opening
        )
        for period in results:
            if level := standing.levels.pop(f"loss_{period}", OK):
                threshold = standing.loss_thresholds[period]
                self._released.append(Move(f"loss_{period}", level, OK, 0.0, threshold))

    def check(self, risk: Risk, faults: DataFaults) -> tuple[list[Move], Bands]:
        """Settle every limit. Returns those that moved, and the bands in which none will."""
        moves, self._released = self._released, []
        levels = self.standing.levels
        value_floor = volatility_floor = -math.inf
        value_ceiling = volatility_ceiling = math.inf
        for name, value, threshold, flat_at, per_volatility in self._measured(risk):
            previous = levels.get(name, OK)
            if flat_at is not None and previous == BREACH:
                continue  # a loss breach holds until its period ends
            start = self._ladder.fit(previous) if previous else OK
            level, low, high = self._ladder.settle(start, value, threshold)
            if level != previous:
                moves.append(self._move(name, level, value, threshold))
            if per_volatility:
                volatility_floor = max(volatility_floor, low / per_volatility)
                volatility_ceiling = min(volatility_ceiling, high / per_volatility)
            elif flat_at is not None and level != BREACH:
                value_floor = max(value_floor, flat_at - high)
                value_ceiling = min(value_ceiling, flat_at - low)
        level = BREACH if faults.unpriced else _DATA_WARNING if faults.doubtful else OK
        if self.enforced and level != levels.get("data", OK):
            moves.append(self._move("data", level, float(sum(faults)), 0.0))
        return moves, Bands(value_floor, value_ceiling, volatility_floor, volatility_ceiling)

    def readings(self, risk: Risk, faults: DataFaults) -> dict[str, LimitReading]:
        measured = [each[:3] for each in self._measured(risk)]
        if self.enforced:
            measured.append(("data", float(sum(faults)), 0.0))
        levels = self.standing.levels
        return {
            name: LimitReading(
                value, threshold, utilisation(value, threshold), status_of(levels.get(name, OK))
            )
            for name, value, threshold in measured
        }

    def own_state(self) -> TradingState:
        """The trading state that this book's breaches call for, ancestors aside."""
        breached = [name for name, level in self.standing.levels.items() if level == BREACH]
        if any(name.startswith("loss_") for name in breached):
            return "close_only"
        return "reduce_only" if breached else "active"

    def _measured(self, risk: Risk) -> list[tuple[str, float, float, float | None, float]]:
        """Each limit's name, value and threshold, and how a tick moves it.

        A loss is the distance of the book's value below the fourth item. VaR and CVaR are the
        fifth times its volatility. No tick moves a position.
        """
        rules, book = self._rules, self.book
        measured: list[tuple[str, float, float, float | None, float]] = []
        for name, threshold, multiplier in (
            ("var", rules.var, risk.var_per_volatility),
            ("cvar", rules.cvar, risk.cvar_per_volatility),
        ):
            if threshold is not None:
                measured.append((name, risk.volatility * multiplier, threshold, None, multiplier))
        for period, threshold in reversed(self.standing.loss_thresholds.items()):
            flat_at = book.flat_at[period]
            loss = max(0.0, flat_at - risk.value)
            measured.append((f"loss_{period}", loss, threshold, flat_at, 0.0))
        for currency, threshold in rules.position.items():
            position = abs(float(book.balances.get(currency, ZERO)))
            measured.append((f"position:{currency}", position, threshold, None, 0.0))
        return measured

    def _move(self, name: str, level: float, value: float, threshold: float) -> Move:
        previous = self.standing.levels.pop(name, OK)
        if level != OK:
            self.standing.levels[name] = level
        return Move(name, previous, level, value, threshold)
