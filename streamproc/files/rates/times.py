"""Gives each row of a rate table the instant at which its rate was known."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from streamproc.config import DAY_MS, HOUR_MS
from streamproc.files.options import ReadContext
from streamproc.files.rates.layout import RateLayout
from streamproc.files.rates.spool import Records
from streamproc.files.report import Report
from streamproc.files.tables.stamps import NO_ZONE, WHOLE_DAY, WHOLE_MONTH, date_of
from streamproc.files.tables.timing import ASK_FOR_ZONE, ZONE_EXAMPLES
from streamproc.files.tables.zones import Zone, market_closed, zone_by_weekends

_FRIDAY = 4
_WEEKENDS_TO_PROVE_UTC = 8
_MOST_KEPT = 5000
_HOLIDAY_MS = 6 * HOUR_MS
_BAR_IN_NAME = re.compile(r"(?<![0-9])([MH])([0-9]{1,2})(?![0-9])|([0-9]{1,2})_?(M|H)", re.I)


class Rhythm:
    """What a table's times show as a whole, gathered a chunk at a time."""

    def __init__(self) -> None:
        self.gaps_ms: Counter[int] = Counter()
        self.weekends: list[tuple[int, int]] = []
        self.rising = self.flat = self.rows = 0
        self.all_midnight, self.any_offset, self.any_naive, self.any_volume = (
            True,
            False,
            False,
            False,
        )

    def add(self, chunk: Records) -> None:
        wall, offset = chunk["wall"], chunk["offset"]
        self.rising += int(np.sign(np.diff(wall)).sum())
        self.rows += len(chunk)
        self.flat += int(chunk["flat"].sum())
        self.all_midnight &= not (wall % DAY_MS).any()
        self.any_offset |= bool((offset < NO_ZONE).any())
        self.any_naive |= bool((offset == NO_ZONE).any())
        self.any_volume |= bool(chunk["traded"].any())
        times = np.unique(wall)
        gaps = np.diff(times)
        if len(self.gaps_ms) < _MOST_KEPT:
            self.gaps_ms.update(gaps.tolist())
        if len(self.weekends) < _MOST_KEPT:
            before = np.flatnonzero((gaps > 40 * HOUR_MS) & (gaps < 56 * HOUR_MS))
            self.weekends += zip(times[before].tolist(), times[before + 1].tolist(), strict=True)

    @property
    def step_ms(self) -> int | None:
        """The shortest gap between rows that is common, for quiet minutes often have no bar."""
        most = max(self.gaps_ms.values(), default=0)
        return min((gap for gap, count in self.gaps_ms.items() if 5 * count >= most), default=None)


class RateClock:
    def __init__(
        self,
        layout: RateLayout,
        rhythm: Rhythm,
        labels: Sequence[str],
        reading: ReadContext,
        report: Report,
    ) -> None:
        self._reading, self._rhythm, self._report = reading, rhythm, report
        self.has_bars = any(series.is_bar for series in layout.series)
        self._step_ms = rhythm.step_ms or 0
        # Exports give a date the time 00:00, and some give a daily bar an offset as well.
        daily_bars = self.has_bars and self._step_ms >= DAY_MS
        self.by_date = rhythm.all_midnight and (daily_bars or not rhythm.any_offset)
        stamp = reading.options.bar_stamp or ("close" if layout.stamped_at_close else "open")
        self._moves_to_close = self.has_bars and stamp == "open"
        self._zone = None
        if not self.by_date and rhythm.any_naive:
            self._zone = layout.timing.zone or self._measured_zone()
            report.remark(f"Times with no offset are read as {self._zone.name}.")
        if self._moves_to_close and not self.by_date:
            self._step_ms = self._step_ms or self._bar_in_name(labels)
            length = _length(self._step_ms)
            report.remark(f"Each close is stamped {length} after its bar's time (see --bar-stamp).")

    def times(self, chunk: Records) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each row's instant, and the days by which its date comes before that trading day."""
        wall, offset = chunk["wall"], chunk["offset"].astype(np.int64)
        times, early = wall - offset, np.zeros(len(chunk), np.int64)
        # Among times with no offset, a bare date is midnight: spreadsheets leave out 00:00.
        dated = self.by_date | ((offset >= WHOLE_DAY) & (self._zone is None))
        naive = ~dated & (offset >= NO_ZONE)
        if self._zone is not None:
            times[naive] = wall[naive] - self._zone.offsets_ms(wall[naive])
        if self._moves_to_close:
            times += self._step_ms
        if dated.any():
            # A month's stamp is set apart from its first day's by one millisecond.
            keys = wall[dated] + (offset[dated] == WHOLE_MONTH)
            distinct, index = np.unique(keys, return_inverse=True)
            ends = np.array([self._day_end(key) for key in distinct.tolist()], dtype=np.int64)
            times[dated], early[dated] = ends[index].T
        return times, early

    def fillers(self, chunk: Records, times: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Flat bars that only repeat the last price while nothing trades."""
        found = np.zeros(len(chunk), np.bool_)
        if not chunk["flat"].any():
            return found
        order = np.lexsort((chunk["wall"], chunk["series"]))
        bars, times = chunk[order], times[order]
        close = bars["mid"] + bars["bid"]
        same = (close[1:] == close[:-1]) & (bars["series"][1:] == bars["series"][:-1])
        # The first row has none before it, so the next speaks for it.
        repeats = bars["flat"] & np.concatenate([same[:1] if len(same) else [False], same])
        if self._rhythm.any_volume:
            found[order] = repeats & ~bars["traded"]
        elif not self.by_date and self._step_ms:
            # With no volume to go by, a quiet minute is told from a closed market by its length.
            run = np.cumsum(~repeats)
            run_ms = np.bincount(run, weights=repeats)[run] * self._step_ms
            holiday = (run_ms >= max(_HOLIDAY_MS, 3 * self._step_ms)) & (
                self._rhythm.flat < 0.9 * self._rhythm.rows
            )
            weekend = market_closed(times - 1) & (run_ms >= max(HOUR_MS, 3 * self._step_ms))
            found[order] = repeats & (holiday | weekend)
        return found

    def _day_end(self, key: int) -> tuple[int, int]:
        day, step_days = date_of(key), self._step_ms // DAY_MS if self._moves_to_close else 0
        spaced = self._rhythm.gaps_ms.total() > 1
        if key % DAY_MS or (spaced and 28 <= step_days <= 31):
            day = _last_weekday_of_month(day)
            self._report.remark("Each month's rate is stamped at the end of its last trading day.")
        elif spaced and step_days == 7:
            day += timedelta((_FRIDAY - day.weekday()) % 7)
            self._report.remark("Each week's close is stamped at the end of its Friday.")
        trading_day = self._reading.calendar.day_named(day)
        if trading_day.end_ms > self._reading.now_ms:
            self._report.remark("Rates for a day that has not ended are stamped now.")
            # They all share one instant, so this keeps them in the order of their dates.
            return self._reading.now_ms, max(-32_000, (date_of(self._reading.now_ms) - day).days)
        return trading_day.end_ms, (trading_day.date - day).days

    def _measured_zone(self) -> Zone:
        weekends = self._rhythm.weekends
        zone = zone_by_weekends(weekends)
        if zone is None:
            raise self._report.stop(f"{ASK_FOR_ZONE}, {ZONE_EXAMPLES}")
        # Other clocks agree with each other for most of the year, so they are only suggested.
        if zone.name != "UTC" or len(weekends) < _WEEKENDS_TO_PROVE_UTC:
            raise self._report.stop(f"{ASK_FOR_ZONE}. Its weekends fit --timezone {zone.name}")
        self._report.remark(
            f"It states no time zone, but its {len(weekends):,} weekends are the market's "
            "if the clock is UTC (see --timezone)."
        )
        return zone

    def _bar_in_name(self, labels: Sequence[str]) -> int:
        found = _BAR_IN_NAME.search(labels[0]) if labels else None
        if found is None:
            raise self._report.stop(
                "one bar does not show its length. Give --bar-stamp close to keep its time"
            )
        unit, count = found[1] or found[4], int(found[2] or found[3])
        return count * (HOUR_MS if unit in "Hh" else 60_000)


def _last_weekday_of_month(day: date) -> date:
    last = (day.replace(day=1) + timedelta(31)).replace(day=1) - timedelta(1)
    return last - timedelta(max(0, last.weekday() - _FRIDAY))


def _length(span_ms: int) -> str:
    for unit, unit_ms in (("d", DAY_MS), ("h", HOUR_MS), ("m", 60_000)):
        if span_ms % unit_ms == 0:
            return f"{span_ms // unit_ms}{unit}"
    return f"{span_ms / 1000:g}s"
