"""Checks a configuration, and finds every fault at once."""

import difflib
import re
import typing
from collections.abc import Callable
from typing import Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec
from msgspec import Struct

from streamproc.config import DAY_MS, Calibrated, Config, Duration, Method, ModelConfig
from streamproc.errors import Refusal, UsageError
from streamproc.messages.currencies import parse_currency, parse_pair
from streamproc.messages.events import check_book_name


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
