"""One book's limits: what each measures, where it stands, and what that means for trading."""

import math
from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from streamproc.books.book import ZERO, Book, Period
from streamproc.config import BookConfig, LossLimits
from streamproc.limits import cascade
from streamproc.limits.ladder import BREACH, OK, Ladder, status_of, utilisation
from streamproc.messages.events import format_time
from streamproc.messages.records import LimitReading, TradingState
from streamproc.risk.methods import Forecast
from streamproc.risk.model import Bands, Risk

_DATA_WARNING = 0.5
_NO_LIMITS = BookConfig()
_NO_RISK = Risk(0.0, 0.0, Forecast("normal", 0.0, 0.0))
_ANYWHERE = -math.inf, math.inf


class DataFaults(NamedTuple):
    """How many of a book's currencies have no rate, and how many a stale or suspect one."""

    unpriced: int = 0
    doubtful: int = 0


class Gauge(NamedTuple):
    """A limit's reading, and how a tick moves it. No tick moves a position."""

    name: str
    value: float
    threshold: float
    flat_at: float | None = None  # a loss is how far the book's value is below this
    is_budget: bool = False  # the threshold moves with the book's value


class Move(NamedTuple):
    """A limit that has changed its level."""

    limit: str
    previous: float
    level: float
    value: float
    threshold: float


class Override(Struct):
    """A threshold from an operator."""

    threshold: float
    by: str
    until_ms: int | None = None


class Standing(Struct):
    """What must be remembered of a book's limits."""

    levels: dict[str, float] = field(default_factory=dict)  # those that are not ok
    loss_given: LossLimits = LossLimits()
    loss_thresholds: dict[Period, float] = field(default_factory=dict)
    loss_shares: dict[Period, float] = field(default_factory=dict)
    trading_state: TradingState = "active"
    seq: int = 0
    overrides: dict[str, Override] = field(default_factory=dict)
    raises: dict[str, Override] = field(default_factory=dict)
    acknowledged_by: dict[str, str] = field(default_factory=dict)
    halted: bool = False


class BookLimits:
    def __init__(self, book: Book, configured: BookConfig | None, standing: Standing) -> None:
        self.book = book
        self.standing = standing
        self.is_daytime = False
        self.to_reset: set[str] = set()
        self._released: list[Move] = []
        self.configure(configured)

    def configure(self, configured: BookConfig | None) -> None:
        """None is for an unlisted parent, which has no limit at all, not even `data`."""
        standing, self.configured = self.standing, configured
        self.enforced = configured is not None or bool(standing.overrides)
        self.rules = rules = _overridden(configured or _NO_LIMITS, standing.overrides)
        self.ladder = Ladder(rules.warn_at)
        standing.loss_thresholds = cascade.changed_thresholds(
            rules.loss, standing.loss_given, standing.loss_thresholds, standing.loss_shares
        )
        standing.loss_given = rules.loss
        if rules.day_night:
            self.book.flat_at.setdefault("session", self.book.flat_at["day"])
        else:
            self.book.flat_at.pop("session", None)
        names = {gauge.name for gauge in self.gauges(_NO_RISK)}
        for name in list(standing.levels):
            if name not in names and not (name == "data" and self.enforced):
                self._released.append(self._move(name, OK, 0.0, 0.0))

    def open_periods(self, results: dict[Period, float], opening: date) -> None:
        """Start the periods whose `results` are in, each with its new limit and a clean slate."""
        standing = self.standing
        standing.loss_thresholds = cascade.next_thresholds(
            standing.loss_given, standing.loss_thresholds, results, opening
        )
        for period in results:
            standing.loss_shares.pop(period, None)
            if (name := f"loss_{period}") in standing.levels:
                threshold = self._raised(name, self._loss_thresholds()[period])
                self._released.append(self._move(name, OK, 0.0, threshold))

    def check(self, risk: Risk, faults: DataFaults) -> tuple[list[Move], Bands]:
        """Settle every limit. Returns those that moved, and the bands in which none will."""
        moves, self._released = self._released, []
        levels = self.standing.levels
        value_floor, value_ceiling = _ANYWHERE
        risk_bands = {"var": _ANYWHERE, "cvar": _ANYWHERE}
        for name, value, threshold, flat_at, is_budget in self.gauges(risk):
            previous = start = levels.get(name, OK)
            if name in self.to_reset:
                start = OK
            elif previous == BREACH and flat_at is not None:
                continue  # a loss breach holds until its period ends
            level, low, high = self.ladder.settle(start, value, threshold)
            if level != previous:
                moves.append(self._move(name, level, value, threshold))
            if is_budget:
                # VaR and its threshold can close the gap from both sides, so each gets half.
                low, high = (value + low) / 2, (value + high) / 2
                value_floor = max(value_floor, risk.value - (high - value))
                value_ceiling = min(value_ceiling, risk.value + (value - low))
            if name in risk_bands:
                risk_bands[name] = low, high
            elif flat_at is not None and level != BREACH:
                value_floor = max(value_floor, flat_at - high)
                value_ceiling = min(value_ceiling, flat_at - low)
        self.to_reset.clear()
        level = BREACH if faults.unpriced else _DATA_WARNING if faults.doubtful else OK
        if self.enforced and level != levels.get("data", OK):
            moves.append(self._move("data", level, float(sum(faults)), 0.0))
        return moves, Bands(value_floor, value_ceiling, *risk_bands["var"], *risk_bands["cvar"])

    def readings(self, risk: Risk, faults: DataFaults) -> dict[str, LimitReading]:
        gauges, standing = self.gauges(risk), self.standing
        if self.enforced:
            gauges.append(Gauge("data", float(sum(faults)), 0.0))
        readings = {}
        for name, value, threshold, *_ in gauges:
            status = status_of(standing.levels.get(name, OK))
            reading = LimitReading(value, threshold, utilisation(value, threshold), status)
            reading.acknowledged_by = standing.acknowledged_by.get(name)
            if override := standing.raises.get(name) or standing.overrides.get(name):
                reading.set_by = override.by
                reading.until = format_time(override.until_ms) if override.until_ms else None
            readings[name] = reading
        return readings

    def own_state(self) -> TradingState:
        """The trading state that this book itself calls for, ancestors aside."""
        state: TradingState = "active"
        for name, level in self.standing.levels.items():
            if level == BREACH and state != "close_only":
                state = "close_only" if name.startswith("loss_") else "reduce_only"
        return "halted" if self.standing.halted else state

    def gauges(self, risk: Risk, added: Mapping[str, float] | None = None) -> list[Gauge]:
        """Every limit but `data`, for the book with that risk and with `added` to its balances."""
        rules, book = self.rules, self.book
        losses, spent_at = [], -math.inf
        for period, threshold in reversed(self._loss_thresholds().items()):
            name, flat_at = f"loss_{period}", book.flat_at[period]
            threshold = self._raised(name, threshold)
            losses.append(Gauge(name, max(0.0, flat_at - risk.value), threshold, flat_at))
            spent_at = max(spent_at, flat_at - threshold)
        gauges = []
        for name, given, value in (("var", rules.var, risk.var), ("cvar", rules.cvar, risk.cvar)):
            if given is not None:
                threshold = max(0.0, risk.value - spent_at) if isinstance(given, str) else given
                threshold = self._raised(name, threshold)
                gauges.append(Gauge(name, value, threshold, None, given == "budget"))
        gauges += losses
        for currency, threshold in rules.position.items():
            name, balance = f"position:{currency}", float(book.balances.get(currency, ZERO))
            balance += added.get(currency, 0.0) if added else 0.0
            gauges.append(Gauge(name, abs(balance), self._raised(name, threshold)))
        return gauges

    def _loss_thresholds(self) -> dict[Period, float]:
        thresholds, share = self.standing.loss_thresholds, self.rules.daytime_share
        if not share:
            return thresholds
        return thresholds | {
            "session": thresholds["day"] * (share if self.is_daytime else 1 - share)
        }

    def _raised(self, name: str, threshold: float) -> float:
        raised = self.standing.raises.get(name)
        return max(threshold, raised.threshold) if raised else threshold

    def _move(self, name: str, level: float, value: float, threshold: float) -> Move:
        previous = self.standing.levels.pop(name, OK)
        if level != OK:
            self.standing.levels[name] = level
        self.standing.acknowledged_by.pop(name, None)
        return Move(name, previous, level, value, threshold)


def _overridden(rules: BookConfig, overrides: Mapping[str, Override]) -> BookConfig:
    for name, override in overrides.items():
        kind, _, currency = name.partition(":")
        if currency:
            rules = replace(rules, position=rules.position | {currency: override.threshold})
        elif kind.startswith("loss_"):
            rules = replace(rules, loss=replace(rules.loss, **{kind[5:]: override.threshold}))
        else:
            rules = replace(rules, **{kind: override.threshold})
    return rules
