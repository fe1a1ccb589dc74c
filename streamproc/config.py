"""The configuration's sections, with their defaults and ranges."""

import math
import re
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct, field

from streamproc.errors import UsageError

DAY_MS = 86_400_000
HOUR_MS = 3_600_000
_UNITS_MS = {"s": 1000, "m": 60_000, "h": HOUR_MS, "d": DAY_MS, "w": 5 * DAY_MS}


class Duration(int):
    """Milliseconds, written as "30s", "15m", "1h", "1d" or "1w". A week is five days."""

    @classmethod
    def parse(cls, text: object) -> "Duration":
        match = re.fullmatch(r"([0-9]{1,6}(?:\.[0-9]+)?) ?([smhdw])", str(text))
        if not match:
            raise ValueError('Expected a duration such as "30s", "15m", "1h" or "1d"')
        return cls(round(float(match[1]) * _UNITS_MS[match[2]]))


Money = Annotated[float, Meta(ge=0, le=1e18)]
Fraction = Annotated[float, Meta(gt=0, lt=1)]
MaxMove = Annotated[float, Meta(gt=0, le=1e6)]
MaxFactor = Annotated[float, Meta(gt=1, le=1e24)]
Confidence = Annotated[float, Meta(gt=0.5, lt=1)]
Method = Literal[
    "filtered",
    "normal",
    "student-t",
    "cornish-fisher",
    "calibrated",
    "historical",
    "age-weighted",
    "bootstrap",
    "filtered-historical",
    "monte-carlo",
]


class CalendarConfig(Struct, frozen=True):
    day_ends: str = "17:00"
    timezone: str = "America/New_York"
    close_grace: Duration = Duration(30_000)
    daytime: Duration = Duration(8 * HOUR_MS)


class Alternative(Struct, frozen=True):
    """A method, confidence and horizon. What it leaves out is inherited."""

    method: Method | None = None
    confidence: Confidence | None = None
    horizon: Duration | None = None


class Choice(NamedTuple):
    """How one VaR is worked out."""

    method: Method
    confidence: float
    horizon: int

    @property
    def scale(self) -> float:
        """From one day to the horizon."""
        return math.sqrt(self.horizon / DAY_MS)

    def is_like(self, other: "Choice") -> bool:
        """The same but for the horizon, so that what was learnt or scored under one holds."""
        return self[:2] == other[:2]

    def but(self, other: Alternative) -> "Choice":
        method, confidence = other.method or self.method, other.confidence or self.confidence
        return Choice(method, confidence, other.horizon or self.horizon)


class Calibrated(Struct, frozen=True):
    """VaR and CVaR for each unit of the volatility over that many hours."""

    hours: Annotated[int, Meta(ge=1)]
    confidence: Confidence
    var: Annotated[float, Meta(ge=0, le=1000)]
    cvar: Annotated[float, Meta(ge=0, le=1000)]


class ModelConfig(Struct, frozen=True):
    method: Method = "filtered"
    covariance: Literal["ewma", "window", "kendall"] = "ewma"
    confidence: Confidence = 0.99
    horizon: Duration = Duration(DAY_MS)
    bar: Duration = Duration(HOUR_MS)
    decay: Annotated[float, Meta(ge=0.01, le=0.999999)] = 0.94
    decay_period: Duration = Duration(DAY_MS)
    scenario_days: Annotated[int, Meta(ge=1, le=10_000)] = 1000
    age_decay: Annotated[float, Meta(gt=0, le=1)] = 0.99
    warmup_days: Annotated[float, Meta(ge=0, le=10_000)] = 10
    warmup_volatility: Annotated[float, Meta(ge=0, le=1)] = 0.02
    history: str | tuple[str, ...] = ()
    window_bars: Annotated[int, Meta(ge=2, le=100_000)] = 1000
    degrees_of_freedom: Annotated[float, Meta(gt=2, le=1e6)] = 5
    draws: Literal["normal", "student-t"] = "normal"
    seed: Annotated[int, Meta(ge=0)] = 0
    calibration: str | tuple[str, ...] = ()
    calibration_by: Literal["empirical", "averaged"] = "empirical"
    multipliers: tuple[Calibrated, ...] = ()  # with those of `calibration`, once it is read
    compare: tuple[Alternative, ...] = ()
    attribution: bool = False

    def choice(self, book: "BookConfig | None" = None) -> Choice:
        shared = Choice(self.method, self.confidence, self.horizon)
        return shared.but(book) if book else shared

    def beside(self, book: "BookConfig | None") -> list[Choice]:
        """What is reported beside a book's own VaR."""
        return [self.choice(book).but(each) for each in (book and book.compare) or self.compare]

    def calibrated(self, choice: Choice) -> tuple[float, float]:
        for each in self.multipliers:
            if (each.hours * HOUR_MS, each.confidence) == (choice.horizon, choice.confidence):
                return each.var, each.cvar
        raise UsageError(
            f"calibrated has no multipliers for {choice.horizon / HOUR_MS:g} hours at "
            f"{choice.confidence}. Run `streamproc calibrate --confidence {choice.confidence}`, "
            "which covers 1 to 24 hours, and name its calibration.json in [model] calibration"
        )


class PairConfig(Struct, frozen=True):
    stale_after: Duration | None = None
    max_move: MaxMove | None = None
    max_factor: MaxFactor | None = None


class RatesConfig(Struct, frozen=True):
    stale_after: Duration = Duration(15 * 60_000)
    max_move: MaxMove = 0.05
    max_factor: MaxFactor = 3.0
    pairs: dict[str, PairConfig] = field(default_factory=dict)


class PositionsConfig(Struct, frozen=True):
    remember_days: Annotated[int, Meta(ge=1, le=36_500)] = 35
    remember_ids: Annotated[int, Meta(ge=1)] = 1_000_000


class ServiceConfig(Struct, frozen=True):
    catching_up_after: Duration = Duration(30_000)
    breach_history: Annotated[int, Meta(ge=1, le=100_000_000)] = 100_000
    stalled_after: Duration = Duration(60_000)
    input_backlog_mb: Annotated[float, Meta(gt=0, le=1e6)] = 128
    metrics_books: Annotated[int, Meta(ge=0)] = 2000


class LossLimits(Struct, frozen=True):
    year: Money | None = None
    half_year: Money | None = None
    month: Money | None = None
    week: Money | None = None
    day: Money | None = None


class BookConfig(Alternative, frozen=True):
    var: Money | Literal["budget"] | None = None
    cvar: Money | None = None
    position: dict[str, Money] = field(default_factory=dict)
    loss: LossLimits = LossLimits()
    warn_at: Annotated[float, Meta(gt=0, le=1)] | tuple[Fraction, ...] = 0.8
    day_night: bool | Fraction = False
    compare: tuple[Alternative, ...] = ()
    attribution: bool = False

    def __post_init__(self) -> None:
        if (self.var == "budget" or self.day_night) and self.loss == LossLimits():
            raise ValueError('var = "budget" and day_night share out loss limits: give a `loss`')

    @property
    def daytime_share(self) -> float:
        """Of the day's loss limit; 0 if the day is not split."""
        return 0.9 if self.day_night is True else float(self.day_night)


class WebhookConfig(Struct, frozen=True):
    url: str = ""

    def __post_init__(self) -> None:
        if not re.fullmatch(r"https?://[^\s/@]+(/\S*)?", self.url):
            raise ValueError('Expected a url such as "https://host/path", with no password in it')


class Config(Struct, frozen=True):
    reporting_currency: str
    calendar: CalendarConfig = CalendarConfig()
    model: ModelConfig = ModelConfig()
    rates: RatesConfig = field(default_factory=RatesConfig)
    positions: PositionsConfig = PositionsConfig()
    service: ServiceConfig = ServiceConfig()
    interest: dict[str, Annotated[float, Meta(ge=-0.2, le=1)]] = field(default_factory=dict)
    webhooks: dict[str, WebhookConfig] = field(default_factory=dict)
    defaults: BookConfig = field(default_factory=BookConfig)
    books: dict[str, BookConfig] = field(default_factory=dict)
