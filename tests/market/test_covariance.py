import math

import numpy as np
import pytest

from tests.support.driving import MONDAY, Desk, fixing, tick, transfer
from tests.support.plain_market import DAY, HOUR

UTC = {"timezone": "UTC"}  # with no summer time, fixings are exactly a day apart
WEEKDAYS = [MONDAY + day * DAY for day in range(-140, 700) if day % 7 < 5]
BEFORE, AFTER = WEEKDAYS[:100], WEEKDAYS[100:]


def zigzag(times, pairs=("EURUSD",)):
    """Every log return is 1%, up or down."""
    return [fixing(dict.fromkeys(pairs, math.exp(n % 2 / 100)), ts) for n, ts in enumerate(times)]


def volatility_per_unit(desk):
    return desk.snapshot()["volatility"] / desk.snapshot()["value"]


@pytest.mark.parametrize(
    ("times", "daily"),
    [(AFTER[:9], 0.01), ([MONDAY + n * HOUR for n in range(80)], 0.01 * math.sqrt(24))],
)
def test_the_covariance_is_daily_whatever_the_pace_of_the_feed(times, daily):
    desk = Desk(model={"warmup_days": 2}, calendar=UTC)
    desk.send(transfer("c", "EUR", 100), *zigzag(times))
    assert volatility_per_unit(desk) == pytest.approx(daily)


def test_currencies_that_are_warming_up_have_a_set_volatility_and_no_correlation():
    desk = Desk()
    desk.send(transfer("a", "EUR", 300), transfer("b", "GBP", -400))
    desk.send(*zigzag(AFTER[:5], ["EURUSD", "GBPUSD"]))
    assert desk.snapshot()["volatility"] == pytest.approx(500 * 0.02)
    assert desk.snapshot()["warming_up"] == ["EUR", "GBP"]


def test_history_warms_the_model_from_before_the_first_event_and_sets_no_price():
    future = [tick("EURUSD", 2, AFTER[1]), tick("EURUSD", 1, AFTER[2])]
    desk = Desk(history=zigzag(BEFORE) + future, calendar=UTC)
    desk.send(transfer("c", "EUR", 100))
    assert desk.snapshot()["unpriced"] == ["EUR"]
    desk.send(tick("EURUSD", 1.7))
    assert volatility_per_unit(desk) == pytest.approx(0.01)
    assert desk.snapshot()["warming_up"] == []


@pytest.mark.parametrize("warmup_days", [0, 10])
def test_a_currency_known_only_from_history_never_spoils_the_others(warmup_days):
    model = {"decay": 0.01, "warmup_days": warmup_days}
    desk = Desk(history=zigzag(BEFORE, ["EURUSD", "GBPUSD"]), model=model)
    desk.send(transfer("c", "EUR", 100))
    for event in zigzag(AFTER[:200]):  # the pound's weight passes through the smallest floats
        desk.send(event)
        assert np.isfinite(desk.engine._state.market.marks.covariance).all()
        assert desk.snapshot()["components"] == {"EUR": pytest.approx(desk.snapshot()["var"])}


@pytest.mark.parametrize(("absent_days", "daily"), [(5, 0.01), (300, 0.02)])
def test_a_currency_warms_up_again_once_its_history_has_decayed_away(absent_days, daily):
    desk = Desk(history=zigzag(BEFORE, ["EURUSD", "GBPUSD"]))
    desk.send(transfer("c", "GBP", 100), *zigzag(AFTER[:absent_days]))
    # One quiet hour must not pass for all that is known of the pound.
    desk.send(*(tick("GBPUSD", 1.3, AFTER[absent_days] + n * HOUR) for n in range(3)))
    assert volatility_per_unit(desk) == pytest.approx(daily, rel=0.01)
