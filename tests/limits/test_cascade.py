from datetime import date

import pytest

from streamproc.limits.cascade import Cascade, LossSettings
from tests.support.driving import MONDAY, Desk, tick, transfer
from tests.support.plain_market import DAY, HOUR

YEAR = LossSettings(year=1_000_000)
FIRST = {"year": 1e6, "half_year": 500_000, "month": 250_000, "week": 125_000, "day": 62_500}


def first_thresholds(given):
    cascade = Cascade()
    cascade.configure(given)
    return cascade.thresholds


def next_thresholds(given, current, results, opening):
    cascade = Cascade(given, dict(current))
    cascade.open_periods(results, opening)
    return cascade.thresholds


def test_each_level_starts_at_half_of_the_one_above():
    assert first_thresholds(YEAR) == FIRST
    assert first_thresholds(LossSettings(month=80, day=7)) == {"month": 80, "week": 40, "day": 7}


def test_the_worked_week():
    desk, rate, limits = Desk(books={"desk": {"loss": {"year": 1_000_000}}}), 1.0, []
    desk.send(tick("EURUSD", rate), transfer("c", "EUR", 1_000_000))
    results = {0: -20_000, 1: 30_000, 2: 120_000, 3: -130_000, 4: 10_000, 7: 0}
    for day, result in results.items():
        rate += result / 1_000_000
        desk.send(tick("EURUSD", rate, MONDAY + day * DAY + HOUR))
        limits.append(desk.snapshot()["limits"]["loss_day"]["threshold"])
    assert limits == pytest.approx([62_500, 52_500, 67_500, 62_500, 0, 65_000])


def test_a_week_belongs_to_the_month_of_its_monday():
    carried = FIRST | {"month": 200_000, "week": 30_000}
    wednesday = next_thresholds(YEAR, carried, {"month": -40_000, "day": 0}, date(2026, 4, 1))
    assert (wednesday["month"], wednesday["week"]) == (180_000, 30_000)
    monday = next_thresholds(YEAR, wednesday, {"week": 10_000, "day": 0}, date(2026, 4, 6))
    assert (monday["week"], monday["day"]) == (90_000, 45_000)


def test_a_level_that_is_given_never_moves():
    given = LossSettings(week=100, day=30)
    after = next_thresholds(given, {"week": 100, "day": 30}, {"day": -25}, date(2026, 3, 3))
    assert after == {"week": 100, "day": 30}
