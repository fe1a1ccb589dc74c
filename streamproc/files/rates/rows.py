"""Reads the rows of a rate table into arrays, as they are written."""

from collections.abc import Callable, Iterator
from contextlib import closing

import numpy as np

from streamproc.files.rates.layout import RateLayout, Series
from streamproc.files.rates.spool import CHUNK_ROWS, Records
from streamproc.files.report import Report
from streamproc.files.tables.numbers import Stored, is_missing, is_number, parse_number
from streamproc.files.tables.pair_names import Naming, currency_in, pair_in_cell
from streamproc.files.tables.rows import Table, cell_at, trim
from streamproc.messages.fields import MAX_PRICE, MIN_PRICE

# `wall` and `offset` are a `Stamp`. `series` is an index into `RateRows.namings`.
WRITTEN = np.dtype(
    [
        ("wall", "i8"), ("offset", "i4"), ("line", "i8"), ("series", "i4"),
        ("bid", "f8"), ("ask", "f8"), ("mid", "f8"), ("flat", "?"), ("traded", "?"),
    ]
)  # fmt: skip
_MAX_SERIES = 10_000

Prices = tuple[float, float, float, bool, bool]  # the last five fields


class _BadPriceError(Exception):
    """Its arguments are the reason and the cell."""


class RateRows:
    def __init__(self, table: Table, layout: RateLayout, report: Report) -> None:
        self._table, self._layout, self._report = table, layout, report
        self.namings = [] if layout.naming_columns else [each.naming for each in layout.series]
        self.count = 0
        self._series_of: dict[str, int | None] = {}
        self._float = float if layout.mark == "point" else _comma_float

    def chunks(self) -> Iterator[Records]:
        layout, chunk = self._layout, list[tuple[object, ...]]()
        readers = list(enumerate(map(self._price_reader, layout.series)))
        used = [at for each in layout.series for at in each.columns.values()]
        needed = 1 + max(*used, *layout.timing.columns, *layout.naming_columns)
        read_stamp, widest = layout.timing.read, layout.header_width
        with closing(self._table.rows()) as rows:
            for line, cells in rows:
                if line < layout.first_line:
                    continue
                if len(cells) < needed:
                    cells = cells + [""] * (needed - len(cells))
                stamp = read_stamp(cells)
                if stamp is None or stamp[0] < 0:
                    self._skip_undated(line, cells, too_early=stamp is not None)
                elif widest and len(cells) > widest and any(map(is_number, cells[widest:])):
                    # As when a decimal comma splits a price in two.
                    self._report.skip(line, "more cells than the header has", ",".join(cells))
                elif found := self._quotes(line, cells, stamp, readers):
                    self.count += 1
                    chunk += found
                    if len(chunk) >= CHUNK_ROWS:
                        yield np.array(chunk, WRITTEN)
                        chunk = []
        if chunk:
            yield np.array(chunk, WRITTEN)

    def _quotes(
        self,
        line: int,
        cells: list[str],
        stamp: tuple[int, int],
        readers: list[tuple[int, Callable[[list[str]], Prices | None]]],
    ) -> list[tuple[object, ...]]:
        named = None
        if columns := self._layout.naming_columns:
            text = cells[columns[0]] if len(columns) == 1 else _joined(cells, columns)
            named = self._series_of[text] if text in self._series_of else self._new_series(text)
            if named is None:
                self._report.skip(line, "not a pair", text)
                return []
        found: list[tuple[object, ...]] = []
        explained = False
        for series, read in readers:
            try:
                if prices := read(cells):
                    found.append((*stamp, line, series if named is None else named, *prices))
            except _BadPriceError as bad:
                self._report.skip(line, *bad.args, what="row" if len(readers) == 1 else "rate")
                explained = True
        if not found and not explained:
            self._report.skip(line, "no rate")
        return found

    def _new_series(self, text: str) -> int | None:
        code = currency_in(text)
        naming = Naming(None, code) if code else pair_in_cell(text)
        if naming is not None and naming not in self.namings:
            self.namings.append(naming)
        if len(self._series_of) >= _MAX_SERIES:
            raise self._report.stop(f"its column of pairs has over {_MAX_SERIES:,} names")
        self._series_of[text] = None if naming is None else self.namings.index(naming)
        return self._series_of[text]

    def _skip_undated(self, line: int, cells: list[str], *, too_early: bool) -> None:
        if any(map(trim, cells)):
            written = " ".join(cell_at(cells, at) for at in self._layout.timing.columns).strip()
            self._report.skip(line, "dated before 1970" if too_early else "not a date", written)

    def _price_reader(self, series: Series) -> Callable[[list[str]], Prices | None]:
        price, mid_at, columns = self._price, series.mid, series.columns
        bid_at, ask_at = columns.get("bid", 0), columns.get("ask", 0)
        shape = self._shape_reader(series)
        # MetaTrader's ticks, which have flags, leave out the side that did not move.
        carries = "flags" in columns and not self._layout.naming_columns
        last_bid = last_ask = 0.0

        def one_sided(cells: list[str]) -> Prices | None:
            mid = price(cells[mid_at or 0])
            return (0.0, 0.0, mid, *shape(cells)) if mid else None

        def two_sided(cells: list[str]) -> Prices | None:
            nonlocal last_bid, last_ask
            bid, ask = price(cells[bid_at]), price(cells[ask_at])
            mid = 0.0 if mid_at is None else price(cells[mid_at])
            if carries and (bid or ask):
                bid, ask = last_bid, last_ask = bid or last_bid, ask or last_ask
            if bid and ask:
                return (bid, ask, mid, *shape(cells))
            if (bid or ask) and not mid:
                raise _BadPriceError("only one of bid and ask")
            return (0.0, 0.0, mid, *shape(cells)) if mid else None

        return two_sided if series.two_sided else one_sided

    def _shape_reader(self, series: Series) -> Callable[[list[str]], tuple[bool, bool]]:
        """Whether a bar is flat, and whether anything traded in it."""
        high, low, volume = (series.columns.get(role) for role in ("high", "low", "volume"))
        if high is None or low is None:
            return lambda cells: (False, False)
        return lambda cells: (
            cells[high] == cells[low],
            volume is not None and any(digit in cells[volume] for digit in "123456789"),
        )

    def _price(self, cell: str) -> float:
        """0 for a mark that means no value."""
        try:
            price = self._float(cell)
            if MIN_PRICE <= price <= MAX_PRICE:
                return price
        except ValueError:
            pass
        if is_missing(cell):
            return 0.0
        number = parse_number(trim(cell), self._layout.mark)
        if number is None:
            raise _BadPriceError(f"not a number with a decimal {self._layout.mark}", cell)
        if not MIN_PRICE <= number <= MAX_PRICE:
            raise _BadPriceError("a price that is not above zero, or is absurd", cell)
        return float(number)


def _comma_float(cell: str) -> float:
    if "." in cell and not isinstance(cell, Stored):
        raise ValueError(cell)
    return float(cell.replace(",", "."))


def _joined(cells: list[str], columns: list[int]) -> str:
    return "_".join(cell_at(cells, at) for at in columns)
