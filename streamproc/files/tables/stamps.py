"""Dates and times as they are written in a cell."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, date, datetime, timedelta
from functools import cache, lru_cache

from streamproc.config import DAY_MS, HOUR_MS
from streamproc.files.options import DateOrder
from streamproc.files.tables.zones import written_offset_ms

# What the wall clock showed, as milliseconds since 1970, and its offset from UTC in
# milliseconds, or one of the three values below, which no offset reaches.
Stamp = tuple[int, int]
StampParser = Callable[[str], Stamp | None]
NO_ZONE, WHOLE_DAY, WHOLE_MONTH = DAY_MS + 1, DAY_MS + 2, DAY_MS + 3

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH = _EPOCH.replace(tzinfo=None)
_MILLISECOND = timedelta(milliseconds=1)
_SPREADSHEET_1970 = 25_569
_LANGUAGES = ("en", "de", "fr", "es", "it", "pt", "nl", "sv", "da", "pl", "tr", "ru")

_CLOCK = re.compile(
    r"(?:^|(?<=[0-9])T|[ ,_]+)([0-9]{1,2}):([0-9]{2})(?::([0-9]{2})(?:[.,:]([0-9]+))?)?"
    r" ?(?:([ap])\.?m\.?)? ?(.*)$",
    re.IGNORECASE,
)
_BARE_CLOCK = re.compile(
    r"(?<=[0-9]{2})[ T_]?([0-9]{2})([0-9]{2})(?:([0-9]{2})[. ]?([0-9]+)?)?()(Z?)$", re.IGNORECASE
)
_BARE_DATE = re.compile(r"(?:19|20)[0-9]{6}|[0-9]{4}[-./][0-9]{2}[-./][0-9]{2}(?=[ T])")
_THREE_NUMBERS = re.compile(r"([0-9]{1,4})([-./ ]) ?([0-9]{1,2})\2 ?([0-9]{1,4})\.?")
_MONTH_ONLY = re.compile(r"((?:19|20)[0-9]{2})[-/M]([0-9]{2})|([0-9]{1,2})/((?:19|20)[0-9]{2})")
_COUNT = re.compile(r"[0-9]{1,19}(?:[.,][0-9]*)?(?:[eE]\+?[0-9]{1,2})?")


class AmbiguousDatesError(Exception):
    pass


def parse_stamp(cell: str, order: DateOrder = "dmy") -> Stamp | None:
    """A date with or without a time. `order` matters only where the year does not come first."""
    day_text, clock = _split(cell)
    day = _day(day_text, order)
    if day is None or clock is None:
        return day
    since_midnight_ms = _clock_ms(clock)
    offset_ms = written_offset_ms(clock[6]) if clock[6] else NO_ZONE
    if since_midnight_ms is None or offset_ms is None or day[1] != WHOLE_DAY:
        return None
    return day[0] + since_midnight_ms, offset_ms


def is_stamp(cell: str) -> bool:
    return len(cell) < 64 and (parse_stamp(cell) or parse_stamp(cell, "mdy")) is not None


def is_clock(cell: str) -> bool:
    """A time of day with no date."""
    return _CLOCK.match(cell) is not None


def parse_count(cell: str) -> Stamp | None:
    """A spreadsheet's count of days, or Unix time in any unit from seconds to nanoseconds."""
    cell = cell.strip()
    if not _COUNT.fullmatch(cell):
        return None
    count = int(cell) if cell.isdigit() else float(cell.replace(",", "."))
    if _SPREADSHEET_1970 < count < 80_000:
        wall_ms = round((count - _SPREADSHEET_1970) * DAY_MS)
        # Spreadsheets keep about ten decimals of a day, so a second comes back a little off.
        wall_ms = round(wall_ms, -3) if abs(wall_ms - round(wall_ms, -3)) <= 1 else wall_ms
        return wall_ms, NO_ZONE if wall_ms % DAY_MS else WHOLE_DAY
    if 2e8 < count < 5e9:
        return round(count * 1000), 0
    for per_ms in (1, 1000, 1_000_000):
        if 2e11 < count / per_ms < 5e12:
            return int(count // per_ms), 0
    return None


def midnight_ms(day: date) -> int:
    return (day.toordinal() - _EPOCH.toordinal()) * DAY_MS


def date_of(wall_ms: int) -> date:
    return date.fromordinal(_EPOCH.toordinal() + wall_ms // DAY_MS)


def date_order(cells: Iterable[str]) -> DateOrder:
    """The order that the dates prove. It reads only as far as it must."""
    proofs: dict[DateOrder, str] = {}
    doubtful, firsts, lasts = None, set[int](), set[str]()
    needs_proof = False
    for count, cell in enumerate(cells):
        if count > 1000 and (proofs or not needs_proof):
            break
        parts = _THREE_NUMBERS.fullmatch(_split(cell)[0])
        if not parts or len(parts[1]) > 2:
            continue
        first, second = int(parts[1]), int(parts[3])
        firsts.add(first)
        lasts.add(parts[4])
        needs_proof |= parts[2] != "."  # nobody writes the month first with points
        if min(first, second) <= 12 < max(first, second) <= 31:
            proofs.setdefault("dmy" if first > 12 else "mdy", cell)
        elif first != second and needs_proof:
            doubtful = doubtful or cell
    if len(proofs) == 2:
        problem = f"{proofs['dmy']!r} has the day first and {proofs['mdy']!r} the month"
        raise AmbiguousDatesError(f"{problem}: mend the dates, or give --date-order")
    if "dmy" in proofs and len(lasts) > len(firsts) and all(len(last) <= 2 for last in lasts):
        problem = f"{proofs['dmy']!r} could start with the day or the year"
        raise AmbiguousDatesError(f"{problem}: give --date-order dmy or --date-order ymd")
    if doubtful and not proofs:
        problem = f"{doubtful!r} is ambiguous: no date shows whether the day or the month is first"
        raise AmbiguousDatesError(f"{problem}. Give --date-order dmy or --date-order mdy")
    return next(iter(proofs), "dmy")


def stamp_parser(samples: Sequence[str], order: DateOrder) -> StampParser:
    """The quickest parser that reads the samples rightly."""

    def general(cell: str) -> Stamp | None:
        return parse_stamp(cell, order)

    def iso(cell: str) -> Stamp | None:
        return (len(cell) > 14 and _iso(cell)) or parse_stamp(cell, order)

    if sum(parse_count(cell) is not None for cell in samples) > sum(map(is_stamp, samples)):
        return lambda cell: parse_count(cell) or general(cell)
    agreed = [stamp == general(cell) for cell in samples if (stamp := _iso(cell))]
    return iso if agreed and all(agreed) else general


def _iso(cell: str) -> Stamp | None:
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return None
    offset = moment.utcoffset()
    if offset is None:
        return (moment - _NAIVE_EPOCH) // _MILLISECOND, NO_ZONE
    return (moment - _EPOCH + offset) // _MILLISECOND, offset // _MILLISECOND


def _split(cell: str) -> tuple[str, re.Match[str] | None]:
    text = cell.strip() if cell.isascii() else unicodedata.normalize("NFKC", cell).strip()
    bare = _BARE_DATE.match(text)
    clock = (bare and _BARE_CLOCK.match(text, bare.end())) or _CLOCK.search(text)
    return (text[: clock.start()], clock) if clock else (text, None)


def _clock_ms(clock: re.Match[str]) -> int | None:
    hours, minutes, seconds = int(clock[1]), int(clock[2]), int(clock[3] or 0)
    if clock[5] and hours <= 12:
        hours = hours % 12 + 12 * (clock[5].lower() == "p")
    time_ms = hours * HOUR_MS + minutes * 60_000 + seconds * 1000
    if minutes > 59 or seconds > 60 or time_ms > DAY_MS:
        return None
    return time_ms + int(clock[4][:3].ljust(3, "0")) if clock[4] else time_ms


@lru_cache(maxsize=4096)
def _day(text: str, order: DateOrder) -> Stamp | None:
    parts = _year_month_day(text, order)
    if parts is None:
        return None
    year, month, day = parts
    if len(year) not in (2, 4):
        return None
    full_year = int(year) if len(year) == 4 else 1970 + (int(year) - 70) % 100
    try:
        start = date(full_year, int(month), 1 if day is None else int(day))
    except (ValueError, OverflowError):
        return None
    if not 1900 <= full_year < 2200:
        return None
    return midnight_ms(start), WHOLE_MONTH if day is None else WHOLE_DAY


def _year_month_day(text: str, order: DateOrder) -> tuple[str, str, str | None] | None:
    text = re.sub("[年月년월] ?", "-", text).rstrip("日일")
    if re.fullmatch("[0-9]{8}", text):
        return text[:4], text[4:6], text[6:]
    if parts := _THREE_NUMBERS.fullmatch(text):
        first, _, second, last = parts.groups()
        if len(first) == 4 or (order == "ymd" and len(last) < 4):
            return first, second, last
        return (last, first, second) if order == "mdy" else (last, second, first)
    if parts := _MONTH_ONLY.fullmatch(text):
        return parts[1] or parts[4], parts[2] or parts[3], None
    numbers = re.findall("[0-9]+", text)
    month = _month_in(text) if 1 <= len(numbers) <= 2 else None
    if month is None:
        return None
    if len(numbers) == 1:
        return (numbers[0], str(month), None) if len(numbers[0]) == 4 else None
    year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) < 4)
    year, day = numbers if year_first else reversed(numbers)
    return year, str(month), day


def _month_in(text: str) -> int | None:
    """The month of `Tue, 5th March 2024`, but not of `Rates for March 2024`."""
    words = re.findall(r"[^\W\d_]+", text.casefold())
    words = [word for word in words if word not in ("st", "nd", "rd", "th", "of", "de", "er")]
    if not 1 <= len(words) <= 2:
        return None
    for languages in (_LANGUAGES[:1], _LANGUAGES):
        months, weekdays = _calendar_names(languages)
        if words[-1] in months and weekdays.issuperset(words[:-1]):
            return months[words[-1]]
    return None


@cache
def _calendar_names(languages: tuple[str, ...]) -> tuple[dict[str, int], set[str]]:
    from babel.dates import get_day_names, get_month_names

    months, weekdays = {"sept": 9, "mrz": 3, "mär": 3}, set[str]()
    for language in languages:
        for width in ("wide", "abbreviated"):
            for number, name in get_month_names(width, locale=language).items():
                months.setdefault(name.casefold().rstrip("."), number)
            days = get_day_names(width, locale=language).values()
            weekdays.update(name.casefold().rstrip(".") for name in days)
    return months, weekdays
