"""Sides, dealt currencies, hundredths, fees and income."""

from decimal import Decimal

import pytest

from tests.support.changes import amend, at, balances, cancel, cash, day_pnl, deal, doubts
from tests.support.driving import reasons, statuses, tick


@pytest.mark.parametrize(
    ("side", "amount", "euros"),
    [
        ("buy", 8, 8),
        ("SELL", 8, -8),
        (" Sold ", 8, -8),
        ("B", 8, 8),
        ("sell", -8, -8),
        ("buy", -8, -8),
        ("ask", -8, -8),
        ("", 8, 8),
        (None, 8, 8),
    ],
)
def test_a_side_signs_a_positive_amount(desk, side, amount, euros):
    assert desk.send(deal("t", "EURUSD", amount, 1.25, side=side)) == []
    assert balances(desk) == {"EUR": euros, "USD": -euros * 1.25}


@pytest.mark.parametrize(
    "terms",
    [{"side": "short"}, {"side": 2}, {"side": "2"}, {"dealt_currency": "GBP"}, {"fee": "NaN"}],
)
def test_a_term_that_is_not_understood_books_nothing_and_is_a_doubt(desk, terms):
    assert reasons(desk.send(deal("t", "EURUSD", 8, 1.25, **terms))) == ["malformed"]
    assert (balances(desk), doubts(desk)) == ({}, [("refused_change", "t")])


@pytest.mark.parametrize(
    ("terms", "wanted"),
    [
        ({"dealt_currency": "jpy"}, {"USD": -5, "JPY": 500}),
        ({"dealt_currency": "JPY", "side": "sell"}, {"USD": 5, "JPY": -500}),
        ({"dealt_currency": "USD", "side": "sell"}, {"USD": -500, "JPY": 50_000}),
    ],
)
def test_side_and_amount_are_of_the_dealt_currency(desk, terms, wanted):
    desk.send(deal("t", "USDJPY", 500, 100, **terms))
    assert (balances(desk), day_pnl(desk)) == (wanted, 0)


def test_a_leg_that_comes_of_a_division_is_rounded_and_cancels_exactly(desk):
    desk.send(deal("t", "USDJPY", 1000, 99, dealt_currency="JPY"))
    assert balances(desk) == {"USD": Decimal("-10.101010101010"), "JPY": 1000}
    desk.send(cancel("x", "t"))
    assert balances(desk) == {}


@pytest.mark.parametrize("pence", ["GBp", "GBX", "gbx"])
def test_hundredths_are_booked_as_their_currency(desk, pence):
    desk.send(tick("ACME/GBP", 2.5), deal("t", f"ACME/{pence}", 100, 250, fee=50))
    assert balances(desk) == {"ACME": 100, "GBP": -250.5}
    assert (day_pnl(desk), doubts(desk)) == (-1, [])
    desk.send(amend("a", "t", price=251), cash("transfer", "c", pence, 150, second=3))
    assert balances(desk)["GBP"] == -250
    desk.send(cash("balance", "b", pence, 700, second=4))
    assert balances(desk)["GBP"] == 7


def test_a_trade_in_pence_may_be_dealt_in_pounds(desk):
    desk.send(tick("ACME/GBP", 2.5), deal("t", "ACME/GBp", -500, 250, dealt_currency="GBP"))
    assert balances(desk) == {"ACME": 200, "GBP": -500}


def test_a_repeat_may_spell_the_same_trade_another_way(desk):
    desk.send(deal("t", "EURUSD", -8, 1.25))
    assert desk.send(deal("t", "EURUSD", 8, 1.25, side="sell", dealt_currency="EUR", fee=0)) == []
    assert reasons(desk.send(deal("t", "EURUSD", 8, 1.25, side="buy"))) == ["id_conflict"]
    assert balances(desk)["EUR"] == -8


def test_fees_and_income_count_in_pnl_and_a_transfer_does_not(open_desk):
    desk = open_desk(books={"desk": {"loss": {"day": 100}, "warn_at": 1}})
    desk.send(
        deal("t1", "EURUSD", 1000, 1.25, fee=30),
        deal("t2", "EURUSD", -1000, 1.25, fee=10, fee_currency="GBP"),
        deal("t3", "EURUSD", 0, 1.25, fee=-5),
        cash("transfer", "c", "USD", -9000),
    )
    assert day_pnl(desk) == -30 - 20 + 5
    assert statuses(desk.send(cash("income", "i", "JPY", -5600))) == [("loss_day", "breach")]
    snapshot = desk.snapshot()
    assert (snapshot["realised"], snapshot["spread_cost"]) == pytest.approx((-101, 0))


def test_a_forwards_fee_is_paid_at_once(desk):
    desk.send(deal("f", "EURUSD", 8, 1.25, value_date="2026-06-01", fee=3))
    assert balances(desk) == {"USD": -3}
    assert desk.snapshot()["forwards"] == {"2026-06-01": {"EUR": "8", "USD": "-10"}}


def test_a_fee_with_no_rate_is_a_cost_once_the_rate_comes(desk):
    outputs = desk.send(deal("t", "EURUSD", 8, 1.25, fee=40, fee_currency="MXN"))
    assert statuses(outputs) == [("data", "breach")]
    desk.send(tick("USDMXN", 20, at(2)))
    assert day_pnl(desk) == -2
