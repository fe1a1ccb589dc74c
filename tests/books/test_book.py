from datetime import date

import pytest

from streamproc.books.periods import periods_ending
from tests.support.driving import MONDAY, Desk, tick, trade, transfer


@pytest.mark.parametrize(
    ("day", "next_day", "ending"),
    [
        (date(2026, 3, 2), date(2026, 3, 3), "day"),
        (date(2026, 3, 6), date(2026, 3, 9), "week day"),
        (date(2026, 3, 31), date(2026, 4, 1), "month day"),
        (date(2026, 6, 30), date(2026, 7, 1), "half_year month day"),
        (date(2025, 12, 31), date(2026, 1, 1), "year half_year month day"),
        (date(2027, 12, 31), date(2028, 1, 3), "year half_year month week day"),
    ],
)
def test_which_periods_end_with_a_day(day, next_day, ending):
    assert periods_ending(day, next_day) == ending.split()


def test_balances_are_exact():
    desk = Desk()
    amounts = [0.1, 0.2, "999999999999999999.000000000000000000000000000001"]
    desk.send(*(transfer(f"c{n}", "USD", amount) for n, amount in enumerate(amounts)))
    assert desk.snapshot()["balances"] == {
        "USD": "999999999999999999.300000000000000000000000000001"
    }


def test_a_transfer_is_no_profit_and_dealing_away_from_the_mid_is_a_cost():
    desk = Desk()
    desk.send(tick("EURUSD", 1.1), transfer("c", "EUR", 5000), trade("t", "EURUSD", 1000, 1.102))
    assert desk.snapshot()["pnl"]["day"] == pytest.approx(-2)


def test_a_trade_with_no_rate_enters_whole_when_the_rate_comes():
    desk = Desk()
    desk.send(trade("t", "USDTRY", -1000, 40), transfer("c", "TRY", 500))
    assert (desk.snapshot()["value"], desk.snapshot()["unpriced"]) == (0, ["TRY"])
    desk.send(tick("USDTRY", 50, MONDAY + 1))
    assert desk.snapshot()["value"] == pytest.approx(-190)
    assert desk.snapshot()["pnl"]["day"] == pytest.approx(-200)


def test_a_round_trip_needs_no_rate():
    desk = Desk()
    desk.send(trade("in", "USDTRY", -1000, 40), trade("out", "USDTRY", 800, 50))
    assert (desk.snapshot()["pnl"]["day"], desk.snapshot()["unpriced"]) == (-200, [])
