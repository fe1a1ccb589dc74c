import math

import pytest

from tests.support.driving import MONDAY, Desk, fixing, tick, transfer
from tests.support.plain_market import DAY

Z_99 = 2.3263479


@pytest.mark.parametrize(("horizon", "days"), [("1h", 1 / 24), ("1d", 1), ("1w", 5)])
def test_var_grows_with_the_root_of_the_horizon_and_volatility_stays_daily(horizon, days):
    desk = Desk(model={"horizon": horizon})
    desk.send(tick("EURUSD", 1), transfer("c", "EUR", 1000))
    assert desk.snapshot()["volatility"] == pytest.approx(20)
    assert desk.snapshot()["var"] == pytest.approx(20 * Z_99 * math.sqrt(days))


def after_days_of_one_percent(days):
    times = [MONDAY + day * DAY for day in range(-700, 0) if day % 7 < 5][-days:]
    past = [tick("EURUSD", math.exp(n % 2 / 100), ts) for n, ts in enumerate(times)]
    desk = Desk(history=past, calendar={"timezone": "UTC"})
    desk.send(fixing({"EURUSD": 1, "GBPUSD": 1}), transfer("c", "EUR", 1000))
    return desk


@pytest.mark.parametrize(
    ("days", "method", "var"),
    # The first day has no return, and the next ten are warming up.
    [(260, "normal", 10 * Z_99), (261, "filtered", -1000 * math.expm1(-0.01))],
)
def test_filtered_needs_250_usable_days(days, method, var):
    snapshot = after_days_of_one_percent(days).snapshot()
    assert (snapshot["method"], snapshot["var"]) == (method, pytest.approx(var))


def test_a_book_that_turns_short_learns_the_other_tail_at_once():
    desk = after_days_of_one_percent(300)
    desk.send(transfer("turn", "EUR", -2000))
    assert desk.snapshot()["var"] == pytest.approx(1000 * math.expm1(0.01))


def test_a_book_that_takes_on_a_currency_with_no_past_falls_back_to_normal():
    desk = after_days_of_one_percent(300)
    desk.send(transfer("new", "GBP", 1000))
    assert desk.snapshot()["method"] == "normal"
