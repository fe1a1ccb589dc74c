"""The configuration, and a check of it that finds every fault at once."""

import difflib
import math
import re
import typing
from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec
from msgspec import Meta, Struct, field

from streamproc.currencies import parse_currency, parse_pair
from streamproc.errors import Refusal, UsageError
from streamproc.events import check_book_name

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


def parse_config(
    document: dict[str, Any],
    origin: str = "the configuration",
    read: Callable[[str], bytes] | None = None,
) -> Config:
    """Check a parsed TOML document. The error has one line for each fault.

    `read` gives the content of a file that `[model] calibration` names.
    """
    faults: list[str] = []
    if "reporting_currency" not in document:
        faults.append('reporting_currency: missing. Add a first line: reporting_currency = "EUR"')
    values = _fields(document, Config, "", faults)
    values["model"] = _with_calibration(values.get("model", ModelConfig()), read, faults)
    if not faults:
        faults += _uncalibrated(Config(**values))
    if faults:
        count = f"{len(faults)} fault{'s' if len(faults) > 1 else ''}"
        raise UsageError("\n  ".join([f"{origin} has {count}:", *faults]))
    return Config(**values)


def _with_calibration(
    model: ModelConfig, read: Callable[[str], bytes] | None, faults: list[str]
) -> ModelConfig:
    found = list(model.multipliers)
    for name in [model.calibration] if isinstance(model.calibration, str) else model.calibration:
        place = f"model.calibration = {name!r}"
        if read is None:
            faults.append(f"{place}: no file can be read here. Give model.multipliers")
            continue
        try:
            file = msgspec.json.decode(read(name))
            for horizon in file["horizons"]:
                if estimate := horizon[model.calibration_by]:
                    row = {**estimate, "hours": horizon["hours"], "confidence": file["confidence"]}
                    found.append(msgspec.convert(row, Calibrated))
        except OSError as error:
            faults.append(f"{place}: cannot read it: {error.strerror}")
        except (msgspec.DecodeError, LookupError, TypeError, ValueError):
            faults.append(f"{place}: not a calibration.json from `streamproc calibrate`")
    return msgspec.structs.replace(model, multipliers=tuple(found))


def _uncalibrated(config: Config) -> list[str]:
    model, faults = config.model, {}
    books = {_join("books", name): book for name, book in config.books.items()}
    for place, book in {"model": None, "defaults": config.defaults, **books}.items():
        own, daytime = model.choice(book), config.calendar.daytime
        split = (daytime, DAY_MS - daytime) if book and book.day_night else (own.horizon,)
        for choice in (*(own._replace(horizon=each) for each in split), *model.beside(book)):
            try:
                if choice.method == "calibrated" and choice not in faults:
                    model.calibrated(choice)
            except UsageError as error:
                faults[choice] = f"{place}: {error}"
    return list(faults.values())


def _day_ends(text: str) -> str:
    if not re.fullmatch(r"([01]?[0-9]|2[0-3]):[0-5][0-9]|24:00", text):
        raise ValueError('Expected a time of day such as "17:00"')
    return text.zfill(5)


def _timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError('Expected an IANA time zone such as "Europe/London"') from None
    return name


def _between(least: str, most: str) -> Callable[[Duration], Duration]:
    def check(duration: Duration) -> Duration:
        if not Duration.parse(least) <= duration <= Duration.parse(most):
            raise ValueError(f'Expected "{least}" to "{most}"')
        return duration

    return check


def _bar(bar: Duration) -> Duration:
    if bar < 60_000 or DAY_MS % bar:
        raise ValueError('Expected "1m" to "1d", dividing a day into whole bars')
    return bar


def _book_name(name: str) -> str:
    check_book_name(name)
    return name


def _webhook_name(name: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name):
        raise Refusal("malformed", "a webhook's name takes small letters, digits and underscores")
    return name


# Rules that a type cannot state. Each returns the value in its one spelling.
_VALUE_RULES: dict[str, Callable[[Any], Any]] = {
    "reporting_currency": parse_currency,
    "day_ends": _day_ends,
    "timezone": _timezone,
    "horizon": _between("1h", "21d"),
    "decay_period": _between("1m", "1000d"),
    "stale_after": _between("1s", "1000d"),
    "stalled_after": _between("2s", "1d"),
    "daytime": _between("1h", "23h"),
    "bar": _bar,
}
_KEY_RULES: dict[str, Callable[[str], str]] = {
    "books": _book_name,
    "position": parse_currency,
    "interest": parse_currency,
    "webhooks": _webhook_name,
    "pairs": lambda name: str(parse_pair(name)),
}


def _fields(table: dict[str, Any], kind: type, path: str, faults: list[str]) -> dict[str, Any]:
    """Convert key by key, because msgspec on the whole would stop at the first fault."""
    known = {each.name: each.type for each in msgspec.structs.fields(kind)}
    values = {}
    for key, given in table.items():
        place = _join(path, key)
        if key not in known:
            nearest = difflib.get_close_matches(key.lower(), known, n=1)
            hint = f"Did you mean {nearest[0]}?" if nearest else f"Known: {', '.join(known)}"
            faults.append(f"{place}: unknown key. {hint}")
        elif (value := _value(key, given, known[key], place, faults)) is not None:
            values[key] = value
    return values


def _value(key: str, given: Any, kind: Any, place: str, faults: list[str]) -> Any:
    """The checked value, or None after noting its fault."""
    is_struct = isinstance(kind, type) and issubclass(kind, Struct)
    try:
        if is_struct or typing.get_origin(kind) is dict:
            if not isinstance(given, dict):
                raise ValueError("Expected a table")
            if is_struct:
                return kind(**_fields(given, kind, place, faults))
            return _entries(given, _KEY_RULES[key], typing.get_args(kind)[1], place, faults)
        if key in ("compare", "multipliers"):
            return _tables(given, typing.get_args(kind)[0], place, faults)
        kind = Method if key == "method" else kind
        if typing.get_origin(kind) is Literal and given not in typing.get_args(kind):
            raise ValueError(f"Expected {' or '.join(map(repr, typing.get_args(kind)))}")
        value = msgspec.convert(given, kind, dec_hook=lambda _, text: Duration.parse(text))
        return _VALUE_RULES[key](value) if key in _VALUE_RULES else value
    except (msgspec.ValidationError, ValueError, Refusal) as error:
        shown = "" if isinstance(given, dict) else f" = {given!r:.60}"
        faults.append(f"{place}{shown}: {_in_plain_words(str(error))}")
        return None


def _tables(given: Any, kind: type[Struct], path: str, faults: list[str]) -> tuple[Struct, ...]:
    if not isinstance(given, list) or not all(isinstance(each, dict) for each in given):
        raise ValueError("Expected a list of tables")
    needed = [each.name for each in msgspec.structs.fields(kind) if each.required]
    if any(name not in each for each in given for name in needed):
        raise ValueError(f"Expected {', '.join(needed)} in each table")
    tables = [_fields(each, kind, f"{path}[{at}]", faults) for at, each in enumerate(given)]
    return tuple(kind(**each) for each in tables if each.keys() >= set(needed))


def _entries(
    table: dict[str, Any], key_rule: Callable[[str], str], kind: Any, path: str, faults: list[str]
) -> dict[str, Any]:
    entries = {}
    for key, given in table.items():
        place = _join(path, key)
        value = _value("", given, kind, place, faults)
        try:
            name = key_rule(key)
        except Refusal as refusal:
            faults.append(f"{place}: {refusal}")
            continue
        if name in entries:
            faults.append(f"{place}: {name} is given twice")
        entries[name] = value
    return entries


def _join(path: str, key: str) -> str:
    shown = key if re.fullmatch(r"[\w-]+", key) else msgspec.json.encode(key).decode()
    return f"{path}.{shown}" if path else shown


def _in_plain_words(message: str) -> str:
    words = {"float": "a number", "int": "a whole number", "str": "text", "array": "a list"}
    message = re.sub(r", got `.*", "", message).replace(" | null", "")
    message = re.sub("Invalid enum value .*", 'Expected a number or "budget"', message)
    return re.sub(
        r"(?<=Expected )`([a-z |]+)`",
        lambda match: " or ".join(words.get(name, name) for name in match[1].split(" | ")),
        message,
    )
