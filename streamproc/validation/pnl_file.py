"""Reads P&L and VaR that were worked out elsewhere."""

import math
import re
from datetime import UTC, datetime

import numpy as np

from streamproc.errors import UsageError
from streamproc.files.names import check_exists, split_name
from streamproc.files.options import DecimalMark, ReadContext
from streamproc.files.tables.documents import documents_in
from streamproc.files.tables.numbers import decimal_mark, doubt_about, is_missing, parse_number
from streamproc.files.tables.rows import Table, cell_at, tables_in
from streamproc.files.tables.stamps import AmbiguousDatesError, date_order, parse_count, parse_stamp
from streamproc.validation.series import Series

_NEEDED = ("date", "pnl", "var")
_SPELLINGS = {"pl": "pnl", "day": "date", "time": "date", "timestamp": "date", "es": "cvar"}
# Over this, a figure is no amount of money, and its square could overflow.
_LARGEST = 1e100

Rows = list[tuple[int, list[str]]]  # a line, and its date, pnl, var and perhaps cvar


def read_pnl(name: str, confidence: float, reading: ReadContext) -> Series:
    """Columns `date`, `pnl` and `var`, and `cvar` if there is one. Rows come in any order."""
    rows = _rows(name, reading)
    whole = [(line, cells) for line, cells in rows if not any(map(is_missing, cells[1:3]))]
    if not whole:
        raise UsageError(f"{name} has no row with both a pnl and a var")
    if len(whole) < len(rows):
        reading.note(f"{name}: rows left out for a missing pnl or var: {len(rows) - len(whole)}")
    if any(is_missing(cell) for _, cells in whole for cell in cells[3:]):
        reading.note(f"{name}: the cvar column has gaps, so CVaR is not tested")
        whole = [(line, cells[:3]) for line, cells in whole]
    times, mark = _times(name, whole, reading), _mark(name, whole, reading)
    figures = [[_number(name, line, cell, mark) for cell in cells[1:]] for line, cells in whole]
    pnl, var, *cvar = np.array(figures)[np.argsort(times)].T
    if 2 * (var < 0).sum() > len(var):
        raise UsageError(f"{name}: var is mostly negative. Give VaR as a loss, above zero")
    return Series(name, "given", confidence, sorted(times), pnl, var, *cvar[:1] or [None])


def _rows(name: str, reading: ReadContext) -> Rows:
    path, _ = split_name(name)
    check_exists(path)
    if path.is_dir():
        raise UsageError(f"--pnl takes one file, and {name} is a folder")
    for document in documents_in(path):
        for table in tables_in(document, document.head(), reading.options):
            if rows := _rows_of(table):
                return rows
    raise UsageError(f"{name} needs a header with the columns date, pnl and var, and rows below it")


def _rows_of(table: Table) -> Rows:
    for header_line, header in table.head:
        words = [re.sub("[^a-z]", "", cell.lower()) for cell in header]
        names = [each if each in _NEEDED else _SPELLINGS.get(each, each) for each in words]
        if set(_NEEDED) <= set(names):
            # A column with the very name wins over one with another spelling of it.
            wanted = [each for each in (*_NEEDED, "cvar") if each in names]
            columns = [(words if each in words else names).index(each) for each in wanted]
            body = ((line, cells) for line, cells in table.rows() if line > header_line)
            rows = [(line, [cell_at(cells, at) for at in columns]) for line, cells in body]
            return [(line, cells) for line, cells in rows if any(cells)]
    return []


def _times(name: str, rows: Rows, reading: ReadContext) -> list[str]:
    try:
        order = reading.options.date_order or date_order(cells[0] for _, cells in rows)
    except AmbiguousDatesError as error:
        raise UsageError(f"{name}: {error}") from None
    lines: dict[str, int] = {}
    for line, (cell, *_) in rows:
        stamp = parse_stamp(cell, order) or parse_count(cell)
        if stamp is None:
            raise UsageError(f"{name}, line {line}: {cell[:40]!r} is not a date")
        moment = datetime.fromtimestamp(stamp[0] / 1000, UTC).replace(tzinfo=None)
        time = moment.isoformat().removesuffix("T00:00:00")
        if lines.setdefault(time, line) != line:
            raise UsageError(f"{name}, line {line}: {time} is on line {lines[time]} too")
    return list(lines)


def _mark(name: str, rows: Rows, reading: ReadContext) -> DecimalMark:
    mark, doubtful = decimal_mark(cell for _, cells in rows for cell in cells[1:])
    # Programs write these files, and to them 1.500 is one and a half.
    if known := reading.options.decimal or mark or ("," not in (doubtful or "") and "point"):
        return known
    raise UsageError(f"{name}: {doubt_about(doubtful or '')}")


def _number(name: str, line: int, cell: str, mark: DecimalMark) -> float:
    number = parse_number(cell, mark)
    if number is None or not math.fabs(number) < _LARGEST:
        raise UsageError(f"{name}, line {line}: {cell[:40]!r} is not an amount")
    return float(number)
