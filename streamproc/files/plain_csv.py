"""Plain CSV tables of rates and positions."""

import csv
import gzip
import hashlib
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

from streamproc.batch import Source
from streamproc.currencies import CURRENCY_CODES
from streamproc.errors import UsageError
from streamproc.events import Balance, Quote, Trade, milliseconds
from streamproc.files.messages import Message
from streamproc.files.options import Reading
from streamproc.records import encode

Rate = tuple[int, Source, int, Quote]
Rows = list[tuple[int, dict[str, str]]]


def read_text(path: Path) -> str:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return archive.read(archive.namelist()[0]).decode("utf-8-sig")
    data = path.read_bytes()
    return (gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data).decode("utf-8-sig")


def table_rows(text: str) -> Rows:
    lines = text.splitlines()
    names = ["ms", "bid", "ask"] if text[:1].isdigit() else None
    rows = csv.DictReader(lines, names)
    return [
        (rows.line_num, {key.strip().lower(): cell for key, cell in row.items() if key})
        for row in rows
    ]


def rates(path: Path, rows: Rows, reading: Reading) -> Iterator[Rate]:
    source, times = Source(str(path)), [_time(row, path, reading) for _, row in rows]
    first = rows[0][1]
    bar_ms = 0
    if "open" in first and len(times) > 1:
        gap_ms = Counter(abs(b - a) for a, b in pairwise(times)).most_common(1)[0][0]
        bar_ms = gap_ms if gap_ms < 82_800_000 else 0
    named = [
        word
        for word in re.findall("[A-Z]+", path.name.upper())
        if word[:3] in CURRENCY_CODES and word[3:] in CURRENCY_CODES
    ]
    default = reading.options.pair or (named[0] if named else None)
    for time_ms, (line, row) in sorted(zip(times, rows, strict=True), key=lambda each: each[0]):
        for quote in _quotes(row, default, path):
            yield time_ms + bar_ms, source, line, quote


def positions(path: Path, rows: Rows, reading: Reading) -> Iterator[Message]:
    seen: Counter[str] = Counter()
    for line, row in rows:
        digest = hashlib.sha256(repr(row).encode()).hexdigest()[:20]
        seen[digest] += 1
        head = (
            row.get("id") or f"{digest}-{seen[digest]}",
            _time(row, path, reading),
            row.get("book") or reading.options.book or "main",
        )
        amount = Decimal(row["amount"]) * (-1 if row.get("side", "").lower() == "sell" else 1)
        change = (
            Trade(*head, row["pair"], amount, Decimal(row["price"]))
            if "pair" in row
            else Balance(*head, row["currency"], amount)
        )
        yield Message(Source(str(path)), line, encode(change))


def _quotes(row: dict[str, str], default: str | None, path: Path) -> list[Quote]:
    mid = next((row[key] for key in ("mid", "close", "rate", "price") if key in row), None)
    if mid is None and "bid" not in row:
        return [
            Quote(("EUR" if len(key) == 3 else "") + key.upper(), mid=float(cell))
            for key, cell in list(row.items())[1:]
            if cell.strip() not in ("", "N/A")
        ]
    pair = row.get("pair") or default
    if pair is None:
        raise UsageError(f"{path} names no pair: give --pair")
    if mid is None:
        return [Quote(pair.upper(), float(row["bid"]), float(row["ask"]))]
    return [Quote(pair.upper(), mid=float(mid))]


def _time(row: dict[str, str], path: Path, reading: Reading) -> int:
    zone = reading.options.timezone
    if "ms" in row:
        if zone is None:
            raise UsageError(f"{path} does not say its time zone: give --timezone")
        midnight = datetime.fromisoformat(path.name[:8]).replace(tzinfo=ZoneInfo(zone))
        return milliseconds(midnight) + int(row["ms"])
    text = next((row[key] for key in ("ts", "timestamp", "date", "time") if key in row), None)
    if text is None:
        return reading.now_ms
    if len(text) == 10:
        return min(reading.calendar.day_named(date.fromisoformat(text)).end_ms, reading.now_ms)
    moment = datetime.fromisoformat(text)
    return milliseconds(moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(zone or "UTC")))
