"""A package is booked whole or not at all, and is one event."""

from decimal import Decimal

import pytest

from streamproc.messages.requests import Check, Reserve
from tests.support.changes import amend, balances, cancel, cash, deal, doubts, package
from tests.support.driving import reasons, statuses

BUY = deal("t1", "EURUSD", 100, 1.25)


def test_limits_are_judged_once_across_the_books_of_a_tree(open_desk):
    desk = open_desk(books={"desk": {"position": {"EUR": 10}}})
    moved = package("p", BUY | {"book": "desk/a"}, deal("t2", "EURUSD", -100, 1.25, book="desk/b"))
    assert desk.send(moved, moved | {"ts": moved["ts"] + 1}) == []
    assert (balances(desk), balances(desk, "desk/a")["EUR"]) == ({}, 100)


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (deal("t2", "EURUSD", 1, 0), "bad_price"),
        (deal("t2", "EURUSD", 1, 1.25, book="other"), "malformed"),
        (deal("t1", "EURUSD", 1, 1.25), "malformed"),
        (deal("p", "EURUSD", 1, 1.25), "malformed"),
        (package("inner", BUY), "malformed"),
        ({"type": "halt", "id": "h", "by": "me", "reason": "none"}, "malformed"),
        (cash("transfer", "c", "GBP", 2), "id_conflict"),
        (cash("balance", "b", "GBP", 2), "out_of_order"),
        (cancel("x", "c"), "unknown_trade"),
        (cancel("x", "never"), "unknown_trade"),
    ],
)
def test_one_bad_change_stops_them_all(desk, bad, reason):
    desk.send(cash("transfer", "c", "GBP", 1, second=9))
    assert reasons(desk.send(package("p", BUY, bad))) == [reason]
    assert (balances(desk), doubts(desk)) == ({"GBP": 1}, [("refused_change", "p")])
    desk.send(package("p", BUY))
    assert (balances(desk)["EUR"], doubts(desk)) == (100, [])


def test_the_dead_letter_says_which_change_is_bad(desk):
    letter, _ = desk.send(package("p", BUY, deal("t2", "EURUSD", 1, "cheap")))
    assert letter["detail"].startswith("`changes[1]`")


def test_an_empty_package_is_refused(desk):
    assert reasons(desk.send(package("p"))) == ["malformed"]


def test_a_change_sees_those_before_it(desk):
    desk.send(package("p", BUY, amend("a", "t1", amount=8), cash("balance", "b", "USD", 3)))
    assert balances(desk) == {"EUR": 8, "USD": 3}
    twice = package("q", cancel("x1", "t1"), cancel("x2", "t1"))
    assert (reasons(desk.send(twice)), balances(desk)["EUR"]) == (["unknown_trade"], 8)


@pytest.mark.parametrize(
    ("early", "wanted"),
    [(amend("a", "t1", amount=8), {"EUR": 8, "USD": 3}), (cancel("x", "t1"), {"USD": 3})],
)
def test_a_correction_may_be_listed_before_its_trade(desk, early, wanted):
    assert desk.send(package("p", early, BUY, cash("balance", "b", "USD", 3))) == []
    assert balances(desk) == wanted


def test_a_change_counts_once_whether_it_comes_alone_or_in_a_package(desk):
    second = deal("t2", "EURUSD", 4, 1.25)
    assert desk.send(BUY, package("p", BUY, second), second) == []
    assert balances(desk)["EUR"] == 104
    assert reasons(desk.send(package("p", BUY))) == ["id_conflict"]


def test_amounts_in_a_package_stay_exact(desk):
    desk.send(
        b'{"type":"package","id":"p","ts":"2026-03-02T10:00:01Z","book":"desk","changes":'
        b'[{"type":"transfer","id":"c","currency":"USD","amount":12345678901234567.89}]}'
    )
    assert balances(desk) == {"USD": Decimal("12345678901234567.89")}


def test_a_package_that_overtakes_a_trade_waits_whole_for_it(open_desk):
    desk = open_desk(books={"desk": {"position": {"EUR": 150}, "warn_at": 1}})
    rebooked = package("p", cancel("x", "t1"), BUY | {"id": "t2", "book": "desk/a"})
    desk.send(amend("a", "t2", 3, book="desk/a", amount=120), rebooked)
    assert balances(desk) == {}
    assert doubts(desk, "desk/a") == [("refused_change", "a"), ("refused_change", "p")]
    assert statuses(desk.send(BUY)) == [("data", "ok")] * 2
    assert balances(desk) == {"EUR": 120, "USD": -150}


@pytest.mark.parametrize("reserved", ["p", "t1"])
def test_a_package_ends_the_reservation_under_its_id_or_a_changes(desk, reserved):
    check = Check(book="desk", pair="EURUSD", amount=Decimal(100), reserve=Reserve(reserved))
    assert desk.engine.reserve(check, 0)[0].allowed
    desk.send(package("p", BUY))
    assert not desk.engine.release("desk", reserved)


def test_a_package_that_cannot_be_read_is_a_doubt_in_each_book_of_its_tree_that_it_names(desk):
    parts = [BUY, BUY | {"book": "desk/b"}]
    desk.send(package("p", *parts, BUY | {"book": "other"}, book="desk/a"))
    assert doubts(desk, "desk/a") == doubts(desk, "desk/b") == [("refused_change", "p")]
    assert "other" not in desk.engine.book_names
    desk.send(package("p", *parts, book="desk/a"))
    assert doubts(desk) == []
