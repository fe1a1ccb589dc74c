from datetime import date

import numpy as np
import pytest

from streamproc.config import CalendarConfig
from streamproc.market.calendar import Calendar
from tests.support.driving import ms
from tests.support.plain_market import DAY, HOUR, PlainCalendar

NEW_YORK = Calendar(CalendarConfig())


@pytest.mark.parametrize(
    ("utc", "day"),
    [
        ("2026-03-05T22:00", "2026-03-05"),  # a day includes its last instant
        ("2026-03-05T22:00:00.001", "2026-03-06"),
        ("2026-03-06T22:00:00.001", "2026-03-09"),  # the weekend belongs to Monday
        ("2026-03-08T12:00", "2026-03-09"),
        ("2026-03-09T21:00", "2026-03-09"),  # summer time began on the 8th
        ("2026-03-09T21:30", "2026-03-10"),
        ("2026-11-02T21:30", "2026-11-02"),  # and ended on 1 November
        ("2025-12-31T22:30", "2026-01-01"),
    ],
)
def test_a_day_is_named_for_the_date_on_which_it_ends(utc, day):
    assert NEW_YORK.day_of(ms(utc)).date == date.fromisoformat(day)


def test_the_weekend_has_no_length():
    friday, sunday = ms("2026-03-06T21:59"), ms("2026-03-08T21:01")
    assert NEW_YORK.trading_time(sunday) - NEW_YORK.trading_time(friday) == 2 * 60_000


@pytest.mark.parametrize(
    ("utc", "end"),
    [
        ("2026-03-03T10:00", "2026-03-03T10:00"),
        ("2026-03-03T10:00:00.001", "2026-03-03T14:00"),
        ("2026-02-28T09:00", "2026-03-02T02:00"),
    ],
)
def test_bars_divide_the_trading_day(utc, end):
    assert NEW_YORK.day_of(ms(utc)).bar_end(ms(utc), 4 * HOUR) == ms(end)


def test_a_day_may_end_at_midnight():
    calendar = Calendar(CalendarConfig("24:00", "UTC"))
    assert calendar.day_of(ms("2026-03-03T00:00")).date == date(2026, 3, 2)


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Jerusalem", "Pacific/Kiritimati"])
@pytest.mark.parametrize("day_ends", ["00:00", "17:00", "23:59"])
def test_trading_times_in_any_order_equal_the_plain_calendar(day_ends, zone):
    times = ms("2025-01-01T00:00") + np.random.default_rng(1).integers(0, 365 * DAY, 1000)
    plain = PlainCalendar(day_ends, zone)
    found = Calendar(CalendarConfig(day_ends, zone)).trading_times(times)
    wanted = np.array([plain.trading_time(each) for each in times.tolist()])
    assert (np.diff(found) == np.diff(wanted)).all()
