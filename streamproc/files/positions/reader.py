"""Reads a sheet of balances or a blotter of trades as position changes, oldest first."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from decimal import Context, Decimal
from itertools import pairwise
from typing import NamedTuple

from msgspec.structs import asdict

from streamproc.config import DAY_MS
from streamproc.errors import Refusal
from streamproc.files.messages import Message
from streamproc.files.options import DecimalMark, ReadContext
from streamproc.files.positions.layout import EXCHANGE, PositionLayout
from streamproc.files.positions.rows import BadRowError, NoPositionError, PositionRows
from streamproc.files.rates.pairs import naming_around
from streamproc.files.report import Report, counted, listed, period
from streamproc.files.tables.headings import plain
from streamproc.files.tables.numbers import decimal_mark, doubt_about, is_number
from streamproc.files.tables.rows import Row, Table, cell_at, trim
from streamproc.files.tables.stamps import NO_ZONE, WHOLE_MONTH, Stamp, date_of, parse_stamp
from streamproc.files.tables.timing import ASK_FOR_ZONE, ZONE_EXAMPLES, given_zone, timing_of
from streamproc.files.tables.zones import Zone
from streamproc.messages.batch import Source
from streamproc.messages.changes import Balance, Income, PositionChange, Trade, Transfer
from streamproc.messages.currencies import CurrencyPair, parse_pair
from streamproc.messages.records import encode
from streamproc.messages.times import format_time

_EXACT = Context(prec=200)
_NUMBERS = ("amount", "price", "bought", "sold")
# A row's id must be the same in every release, or a file that is fed again would count twice. So
# it is made without the fields that trades have gained since the first.
_LATER_TERMS = ("side", "dealt_currency", "fee", "fee_currency")


class _Entry(NamedTuple):
    line: int
    time_ms: int
    written: str  # the time as the file has it, which unlike "now" is the same on every reading
    change: PositionChange


def read_positions(
    table: Table, layout: PositionLayout, reading: ReadContext, report: Report
) -> Iterator[Message]:
    rows = [row for row in table.rows() if any(map(trim, row[1]))]
    body = [row for row in rows if row[0] > layout.header_line]
    for line, _ in rows[: len(rows) - len(body) - 1]:
        report.skip(line, "above the table")
    if not body:
        report.tell("positions, no rows", reading.note)
        return iter(())
    _choose_columns(layout, body, report)
    entries = _entries(table, layout, body, reading, report)
    if not entries:
        raise report.nothing_read("a position")
    _check_names_are_readable(table, entries, report)
    count = len({entry.line for entry in entries})
    if sum((b.time_ms > a.time_ms) - (b.time_ms < a.time_ms) for a, b in pairwise(entries)) < 0:
        entries.reverse()
    entries.sort(key=lambda entry: entry.time_ms)
    if (
        "type" not in layout.columns
        or plain(cell_at(body[0][1], layout.columns["type"])) != "balance"
    ):
        entries = _add_up_balances(entries, report)
    _give_ids(entries, reading)
    report.tell(_summary(entries, count), reading.note)
    return (Message(Source(table.name), entry.line, _payload(entry)) for entry in entries)


def _choose_columns(layout: PositionLayout, body: list[Row], report: Report) -> None:
    columns = layout.columns
    if "when" not in columns and "settles" in columns:
        columns["when"] = columns["settles"]
        report.remark("It has no trade date, so each row is stamped with its value date.")
    if "id" not in columns and "reference" in columns:
        # A reference that repeats is a remark, and as an id it would merge trades.
        names = [cell for _, cells in body if (cell := cell_at(cells, columns["reference"]))]
        if len(set(names)) == len(names):
            columns["id"] = columns["reference"]
    if "id" in columns and "cancels" not in columns:
        # As in the events themselves: `id` beside `trade_id`.
        names = [plain(cell) for cell in layout.header]
        if "id" in names and "tradeid" in names:
            columns["cancels"] = names.index("tradeid")
    read = {at for role, at in columns.items() if role not in ("settles", "reference", "size")}
    unused = [at for at, cell in enumerate(layout.header) if cell and at not in read]
    clocks = ("time", "tradetime")
    unused = [
        at
        for at in unused
        if at not in layout.wide.values() and plain(layout.header[at]) not in clocks
    ]
    if unused:
        report.remark(f"Columns not used: {listed(repr(layout.header[at][:60]) for at in unused)}")


def _check_complete(layout: PositionLayout, pair: CurrencyPair | None, report: Report) -> None:
    roles = layout.columns.keys()
    if layout.wide or roles >= EXCHANGE:
        return
    if "amount" not in roles and "lots" in roles:
        raise report.stop("its sizes are in lots, which vary by broker: add a column 'amount'")
    if "amount" not in roles:
        raise report.stop("it looks like positions, but no column is headed amount or balance")
    if "currency" in roles:
        return
    if not ("pair" in roles or roles >= {"base", "counter"} or (pair and "price" in roles)):
        raise report.stop("it has amounts, but no column is headed currency or pair (see --pair)")
    if "price" not in roles:
        raise report.stop("it looks like trades, but no column is headed price or rate")


def _entries(
    table: Table, layout: PositionLayout, body: list[Row], reading: ReadContext, report: Report
) -> list[_Entry]:
    options, pair = reading.options, _only_pair(table, layout, reading)
    _check_complete(layout, pair, report)
    mark = options.decimal or _mark(table, layout, body, report)
    reader = PositionRows(layout, mark, options.book, pair, report)
    column = layout.columns.get("when")
    dated = column is not None and any(cell_at(cells, column) for _, cells in body)
    timing = timing_of(table, layout.header, body, column or 0, options, report) if dated else None
    fallback = parse_stamp(options.as_of) if options.as_of else None
    found: list[tuple[int, Stamp | None, PositionChange]] = []
    for line, cells in body:
        try:
            if any(map(is_number, cells[len(layout.header) :])):
                raise BadRowError("more cells than the header has", ",".join(cells))
            changes = reader.changes(cells)
            stamp, written = fallback, cell_at(cells, column)
            if timing and (written or fallback is None):
                stamp = timing.read(cells) if written else None
                if stamp is None or stamp[0] < 0 or stamp[1] == WHOLE_MONTH:
                    raise BadRowError("not a date", written) if written else BadRowError("no date")
            found += [(line, stamp, _checked(change)) for change in changes]
            if not changes:
                raise BadRowError("no amount")
        except BadRowError as bad:
            report.skip(line, *bad.args)
            if sum(map(bool, cells)) > 1 and not isinstance(bad, NoPositionError):
                report.warn("a row that is skipped counts in no balance, VaR or limit.")
    zone = timing.zone if timing else given_zone(options)
    # Exports give a date the time 00:00.
    by_date = all(stamp is None or stamp[0] % DAY_MS == 0 for _, stamp, _ in found)
    return [
        _Entry(line, *_instant(stamp, zone, reading, report, by_date=by_date), change)
        for line, stamp, change in found
    ]


def _only_pair(table: Table, layout: PositionLayout, reading: ReadContext) -> CurrencyPair | None:
    """For a blotter of one pair, which has no column for it."""
    if {"pair", "currency", "base"} & layout.columns.keys():
        return None
    if reading.options.pair:
        return parse_pair(reading.options.pair)
    naming = naming_around(table.labels, [])
    return CurrencyPair(naming.base, naming.counter) if naming and naming.base else None


def _mark(table: Table, layout: PositionLayout, body: list[Row], report: Report) -> DecimalMark:
    columns = [at for role, at in layout.columns.items() if role in _NUMBERS]
    columns += layout.wide.values()
    mark, doubtful = decimal_mark(cell_at(cells, at) for _, cells in body for at in columns)
    if mark or doubtful is None:
        return mark or "point"
    # Where the comma is the decimal mark, spreadsheets do not separate cells with it.
    if table.separator == ",":
        report.remark(f"{doubtful!r} is read with the point as the decimal mark (see --decimal).")
        return "point"
    raise report.stop(doubt_about(doubtful))


def _checked(change: PositionChange) -> PositionChange:
    spelt = change.pair if isinstance(change, Trade) else None
    try:
        change.normalise()
    except Refusal as refusal:
        raise BadRowError("refused", refusal.detail) from None
    if isinstance(change, Trade) and spelt:
        change.pair = spelt
    return change


def _instant(
    stamp: Stamp | None, zone: Zone | None, reading: ReadContext, report: Report, *, by_date: bool
) -> tuple[int, str]:
    if stamp is None:
        report.remark("It has no dates, so its rows are stamped now (see --as-of).")
        return reading.now_ms, ""
    wall_ms, offset_ms = stamp
    if offset_ms > NO_ZONE or (offset_ms == NO_ZONE and by_date):
        day = date_of(wall_ms)
        end_ms = reading.calendar.day_named(day).end_ms
        if end_ms > reading.now_ms:
            report.remark("Rows for a day that has not ended are stamped now.")
        return min(end_ms, reading.now_ms), day.isoformat()
    if offset_ms == NO_ZONE:
        if zone is None:
            raise report.stop(f"{ASK_FOR_ZONE}, {ZONE_EXAMPLES}")
        report.remark(f"Times with no offset are read as {zone.name}.")
        offset_ms = zone.offset_ms(wall_ms)
    return wall_ms - offset_ms, format_time(wall_ms - offset_ms)


def _check_names_are_readable(table: Table, entries: list[_Entry], report: Report) -> None:
    """A misread name would be another book, with none of the limits."""
    if table.encoding and table.encoding.doubtful:
        for entry in entries:
            if not entry.change.book.isascii():
                raise report.stop(
                    f"it is not Unicode, and the book on line {entry.line} reads as "
                    f"{entry.change.book!r} in {table.encoding.codec}. Give --encoding "
                    f"{table.encoding.codec} if that is right, or else the right code page"
                )


def _add_up_balances(entries: list[_Entry], report: Report) -> list[_Entry]:
    """Two dollar accounts in one book are their sum: as two events, one would replace the other."""
    totals: dict[tuple[str, str, str], Balance] = {}
    kept, added = [], []
    for entry in entries:
        change = entry.change
        if isinstance(change, Balance):
            total = totals.setdefault((entry.written, change.book, change.currency), change)
            if total is not change:
                total.amount, total.id = _EXACT.add(total.amount, change.amount), ""
                added.append(str(entry.line))
                continue
        kept.append(entry)
    if added:
        report.remark(
            f"Added to an earlier balance of the same book and currency: line {listed(added)}"
        )
    return kept


def _give_ids(entries: list[_Entry], reading: ReadContext) -> None:
    """From what a row means, not how it is spelt, and from how many equal rows came before it."""
    today = reading.calendar.day_of(reading.now_ms).date.isoformat()
    seen: Counter[str] = Counter()
    for entry in entries:
        if not entry.change.id:
            # A balance with no date is today's: the same figure next week is news.
            written = entry.written or (today if isinstance(entry.change, Balance) else "")
            meaning = encode([_identifying_fields(entry.change) | {"ts": written}])
            digest = hashlib.sha256(meaning).hexdigest()[:20]
            seen[digest] += 1
            entry.change.id = f"row-{digest}-{seen[digest]}"


def _identifying_fields(change: PositionChange) -> dict[str, object]:
    left_out = _LATER_TERMS if isinstance(change, Trade) else ()
    return {name: value for name, value in _fields(change).items() if name not in left_out}


def _fields(change: PositionChange) -> dict[str, object]:
    plain_values = {
        name: f"{_EXACT.plus(value).normalize(_EXACT):f}" if isinstance(value, Decimal) else value
        for name, value in asdict(change).items()
    }
    return {"type": change.__struct_config__.tag, **plain_values}


def _payload(entry: _Entry) -> bytes:
    fields = _fields(entry.change) | {"ts": format_time(entry.time_ms)}
    unused = [name for name in _LATER_TERMS if fields.get(name) is None]
    return encode({name: value for name, value in fields.items() if name not in unused})


def _summary(entries: list[_Entry], rows: int) -> str:
    changes = [entry.change for entry in entries]
    kinds = Counter(str(change.__struct_config__.tag) for change in changes)
    names = {each.pair for each in changes if isinstance(each, Trade)}
    names |= {each.currency for each in changes if isinstance(each, Balance | Income | Transfer)}
    books = listed(sorted({each.book for each in changes}), 10)
    return (
        f"{listed(counted(count, kind) for kind, count in kinds.items())} "
        f"of {listed(sorted(names)) or 'trades'} in {books}, "
        f"{period(entries[0].time_ms, entries[-1].time_ms)}, {counted(rows, 'row')}"
    )
