"""Time zones: as users name them, as files state them, and as the market's weekends show them."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray

from streamproc.config import DAY_MS, HOUR_MS
from streamproc.errors import UsageError

_NAIVE_EPOCH = datetime(1970, 1, 1, tzinfo=UTC).replace(tzinfo=None)
_MILLISECOND = timedelta(milliseconds=1)
_STEP_MS = HOUR_MS // 2  # clocks change on the hour or the half hour
_OFFSET = re.compile(r"(.*?) ?([-+])([0-9]{1,2})(?::?([0-9]{2}))?")
_UTC_NAMES = ("", "Z", "UTC", "GMT")
# Only those that mean one thing: CST and IST are each several.
_HOURS_AHEAD = {"EST": -5, "EDT": -4, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_IN_HEADING = re.compile(
    r"(?<![a-z])(?:(?:UTC|GMT)(?: ?[-+][0-9:]{1,5})?|CET|EET|JST)(?![a-z])"
    r"|(?:America|Asia|Australia|Europe|Pacific)/[a-z_]+",
    re.IGNORECASE,
)
_USUAL_CLOCKS = "UTC New_York+7 America/New_York UTC-5 Europe/London Europe/Berlin Europe/Athens"
_WEEK_MS = 7 * DAY_MS
_FRIDAY_CLOSE_MS = DAY_MS + 17 * HOUR_MS  # from the start of a Thursday, as 1 January 1970 was


class Zone(NamedTuple):
    """A clock `ahead_ms` ahead of a place's. Most brokers keep New York's plus seven hours."""

    name: str
    place: tzinfo
    ahead_ms: int = 0

    def offset_ms(self, wall_ms: int) -> int:
        """In the hour that summer time repeats, the first."""
        offset = self.place.utcoffset(_NAIVE_EPOCH + (wall_ms - self.ahead_ms) * _MILLISECOND)
        return (offset or timedelta()) // _MILLISECOND + self.ahead_ms

    def offsets_ms(self, wall_ms: NDArray[np.int64]) -> NDArray[np.int64]:
        if self.place is UTC:
            return np.full(len(wall_ms), self.ahead_ms)
        steps, index = np.unique(wall_ms // _STEP_MS, return_inverse=True)
        offsets = [self.offset_ms(step * _STEP_MS) for step in steps.tolist()]
        return np.array(offsets, dtype=np.int64)[index]


@lru_cache(maxsize=64)
def parse_zone(name: str) -> Zone:
    """`UTC`, `Europe/London`, `London`, `UTC-5`, `+05:30` or `New_York+7`."""
    if place := _place(name):
        return Zone(name, place)
    parts = _OFFSET.fullmatch(name.strip())
    if parts and int(parts[3]) < 24 and (place := _place(parts[1])):
        return Zone(name, place, _offset_ms(parts))
    raise UsageError(
        f"--timezone {name!r} is not a time zone, such as UTC, Europe/London, UTC-5 or New_York+7"
    )


@lru_cache(maxsize=256)
def written_offset_ms(text: str) -> int | None:
    """The offset after a time: `Z`, `+01:00`, `GMT-0500` or `CET`."""
    name = text.strip().upper()
    if name in _UTC_NAMES or name in _HOURS_AHEAD:
        return _HOURS_AHEAD.get(name, 0) * HOUR_MS
    parts = _OFFSET.fullmatch(name)
    return _offset_ms(parts) if parts and parts[1] in _UTC_NAMES and int(parts[3]) < 24 else None


def zone_in(heading: str) -> Zone | None:
    """The zone of `Gmt time` or `Time (Europe/London)`."""
    found = _IN_HEADING.search(heading)
    try:
        return parse_zone(found[0]) if found else None
    except UsageError:
        return None


def without_zone(heading: str) -> str:
    return _IN_HEADING.sub("", heading)


def market_closed(times_ms: NDArray[np.int64]) -> NDArray[np.bool_]:
    """From 17:00 on Friday to 17:00 on Sunday, in New York."""
    return _since_close_ms(times_ms) < 2 * DAY_MS


def zone_by_weekends(weekends: Sequence[tuple[int, int]]) -> Zone | None:
    """The usual clock on which three in four gaps start and end with the market's weekend.

    Each gap is the wall-clock time of the last row before it and of the first row after it.
    """
    if not weekends:
        return None
    last, first = np.array(weekends, dtype=np.int64).T

    def share_that_fit(zone: Zone) -> float:
        closes = _since_close_ms(last - zone.offsets_ms(last) + HOUR_MS)
        opens = _since_close_ms(first - zone.offsets_ms(first)) - 2 * DAY_MS
        return float(np.mean((closes <= HOUR_MS) & (opens >= 0) & (opens < HOUR_MS)))

    best = max(map(parse_zone, _USUAL_CLOCKS.split()), key=share_that_fit)
    return best if share_that_fit(best) >= 0.75 else None


def _since_close_ms(times_ms: NDArray[np.int64]) -> NDArray[np.int64]:
    # Taking UTC for the wall clock errs only early on the Sunday that the clocks change.
    in_new_york = times_ms + parse_zone("America/New_York").offsets_ms(times_ms)
    return (in_new_york - _FRIDAY_CLOSE_MS) % _WEEK_MS


def _offset_ms(parts: re.Match[str]) -> int:
    return int(f"{parts[2]}1") * (int(parts[3]) * HOUR_MS + int(parts[4] or 0) * 60_000)


def _place(name: str) -> tzinfo | None:
    wanted = name.strip().replace(" ", "_").casefold()
    if wanted.upper() in _UTC_NAMES:
        return UTC
    key = _zone_keys().get(wanted)
    return ZoneInfo(key) if key else None


@lru_cache(maxsize=1)
def _zone_keys() -> dict[str, str]:
    """Each zone by its whole name and by its city."""
    keys = sorted(available_timezones())
    # Not by the last part of Etc/GMT+2, which is two hours behind where GMT+2 is two ahead.
    cities = {key.rpartition("/")[2].casefold(): key for key in keys if not key.startswith("Etc/")}
    return cities | {key.casefold(): key for key in keys}
