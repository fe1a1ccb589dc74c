"""A `balance` includes every change that is stamped before it."""

import pytest

from tests.support.changes import amend, at, balances, cancel, cash, day_pnl, deal, doubts, package
from tests.support.driving import reasons, tick

DAY_S = 86_400
FILL = deal("t", "EURUSD", 100, 1.25)


def statement(currency, amount, second=5):
    return cash("balance", f"b {currency} {second}", currency, amount, second)


def test_a_late_fill_moves_only_the_currency_that_has_no_statement(desk):
    desk.send(statement("EUR", 100), FILL)
    assert (balances(desk), day_pnl(desk)) == ({"EUR": 100, "USD": -125}, 0)


def test_a_move_since_the_statement_is_not_counted_twice(desk):
    desk.send(statement("EUR", 100), statement("USD", -125), tick("EURUSD", 1.24, at(6)), FILL)
    assert (balances(desk), day_pnl(desk)) == ({"EUR": 100, "USD": -125}, -1)


def test_a_late_change_makes_the_pnl_that_it_would_have_made_in_order(desk):
    desk.send(statement("EUR", 100), statement("USD", -140))
    desk.send(deal("t", "EURUSD", 100, 1.26, fee=4), cash("income", "i", "USD", -10))
    assert (balances(desk), day_pnl(desk)) == ({"EUR": 100, "USD": -140}, -1 - 4 - 10)


def test_a_late_transfer_makes_no_pnl_whatever_the_rate_has_done(desk):
    desk.send(statement("EUR", 100), tick("EURUSD", 1.3, at(6)), cash("transfer", "c", "EUR", 60))
    assert (balances(desk), day_pnl(desk)) == ({"EUR": 100}, 5)


def test_a_change_with_the_statements_own_stamp_counts_after_it(desk):
    desk.send(statement("EUR", 100, second=1), FILL)
    assert balances(desk)["EUR"] == 200


@pytest.mark.parametrize(("second", "euros"), [(3, 70), (7, 20)])
def test_an_amend_goes_by_its_own_stamp(desk, second, euros):
    desk.send(FILL, statement("EUR", 70), amend("a", "t", second, amount=50))
    assert balances(desk) == {"EUR": euros, "USD": -62.5}


def test_a_late_amend_changes_what_a_later_cancel_took_back(desk):
    desk.send(FILL, statement("EUR", 50), cancel("x", "t", 7), amend("a", "t", 3, amount=50))
    assert (balances(desk), doubts(desk)) == ({}, [])


def test_a_statement_does_not_include_a_forward_that_was_still_open(desk):
    desk.send(statement("EUR", 0), tick("EURUSD", 1.25, at(3 * DAY_S)))
    desk.send(FILL | {"value_date": "2026-03-04"})
    assert balances(desk)["EUR"] == 100
    assert reasons(desk.send(statement("EUR", 0, second=DAY_S))) == ["out_of_order"]


def test_a_statement_includes_a_forward_that_had_settled(desk):
    desk.send(statement("EUR", 100, 3 * DAY_S), FILL | {"value_date": "2026-03-04"})
    assert balances(desk)["EUR"] == 100


@pytest.mark.parametrize("value_date", ["0001-01-01", "1970-01-01"])
def test_a_value_date_of_long_ago_is_cash_at_once(desk, value_date):
    desk.send(statement("EUR", 100), FILL | {"value_date": value_date})
    assert balances(desk) == {"EUR": 100, "USD": -125}


def test_a_statement_speaks_only_for_its_own_book(desk):
    desk.send(statement("EUR", 100), FILL | {"book": "desk/spot"})
    assert balances(desk)["EUR"] == 200


def test_a_late_statement_is_a_doubt_and_wipes_nothing(desk):
    desk.send(deal("t", "EURUSD", 100, 1.25, second=9), statement("EUR", 0))
    assert (balances(desk)["EUR"], doubts(desk)) == (100, [("refused_change", "b EUR 5")])


def test_a_statement_includes_a_correction_with_its_own_stamp_that_came_first(desk):
    desk.send(FILL, package("p", amend("a2", "t", amount=300), statement("EUR", 300), second=5))
    desk.restart()
    desk.send(amend("a1", "t", amount=200))
    assert balances(desk) == {"EUR": 300, "USD": -375}


def test_a_statement_at_the_first_instant_of_a_value_date_includes_the_forward(desk):
    opens = 12 * 3600 + 0.001  # just after 17:00 in New York
    desk.send(statement("EUR", 100, opens), FILL | {"value_date": "2026-03-03"})
    assert balances(desk) == {"EUR": 100, "USD": -125}


def test_a_late_statement_does_not_wipe_out_a_forward_in_its_own_package(desk):
    late = package("p", FILL | {"value_date": "2026-03-03"}, statement("EUR", 0))
    assert reasons(desk.send(tick("EURUSD", 1.25, at(DAY_S)), late)) == ["out_of_order"]


def test_a_statement_that_waited_for_a_forward_includes_it_once_it_has_settled(desk):
    early = package("p", amend("a", "t", price=1.26), statement("EUR", 100), second=DAY_S)
    desk.send(early, FILL | {"value_date": "2026-03-03"}, tick("EURUSD", 1.25, at(DAY_S)))
    assert balances(desk) == {"EUR": 100, "USD": -126}


def test_a_statement_from_just_after_the_close_includes_a_forward_that_is_about_to_settle(desk):
    close_s = 12 * 3600
    desk.send(FILL | {"value_date": "2026-03-03"})
    desk.send(statement("EUR", 100, close_s + 60), arrival=at(close_s - 60))
    desk.send(tick("EURUSD", 1.25, at(close_s + 120)))
    assert (balances(desk), day_pnl(desk)) == ({"EUR": 100, "USD": -125}, 0)
