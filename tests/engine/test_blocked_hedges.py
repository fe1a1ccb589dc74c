"""Hedges round a wide quote, and what is said when no hedge could pass the check."""

import pytest

from tests.support.checking import check, deal, package
from tests.support.driving import MONDAY, Desk, as_json, tick, transfer

NOW = MONDAY + 600_000
MIDS = {"EUR/USD": 1.25, "GBP/USD": 1.5, "EUR/GBP": 1.25 / 1.5, "USD/MXN": 20}


def quotes(ts, mids, wide=()):
    halves = {pair: mid * (0.01 if pair in wide else 1e-4) for pair, mid in mids.items()}
    sides = [
        {"pair": pair, "bid": mids[pair] - half, "ask": mids[pair] + half}
        for pair, half in halves.items()
    ]
    return {"type": "tick", "ts": ts, "quotes": sides}


def quoted_desk(limits):
    desk = Desk(books={"desk": limits})
    desk.send(*(quotes(MONDAY + 1000 * second, MIDS) for second in range(100)))
    return desk


def advice(desk, book="desk"):
    answer = as_json(desk.engine.next_hedge(book))
    return answer["hedge"], [(it["reason"], it["about"]) for it in answer["hedge_blocked_by"]]


def pairs_of(hedge):
    return [terms["pair"] for terms in hedge["trades"]]


@pytest.mark.parametrize("limits", [{"var": 100}, {"position": {"MXN": 1000}}])
def test_a_hedge_waits_while_its_only_pair_is_wide(limits):
    desk = quoted_desk(limits)
    desk.send(quotes(NOW, MIDS, wide=["USD/MXN"]))

    record, _ = desk.send(transfer("c", "MXN", 1e6, NOW))

    obstacle = {"reason": "wide_quote", "about": "USD/MXN"}
    for source in (record, desk.snapshot()):
        assert (source["hedge"], source["hedge_blocked_by"]) == (None, [obstacle])
    assert advice(desk) == (None, [("wide_quote", "USD/MXN")])
    desk.send(quotes(NOW + 1, MIDS))
    hedge, obstacles = advice(desk)
    assert (hedge["trades"][0]["price"], obstacles) == (pytest.approx(20.002), [])


@pytest.mark.parametrize("limits", [{"var": 100}, {"position": {"GBP": 1000}}])
def test_a_hedge_goes_round_a_wide_pair(limits):
    desk = quoted_desk(limits)
    desk.send(quotes(NOW, MIDS, wide=["GBP/USD"]), transfer("c", "GBP", 1e6, NOW))

    hedge, _ = advice(desk)

    assert set(pairs_of(hedge)) <= {"EUR/GBP", "EUR/USD"}
    assert check(desk, *hedge["trades"]).allowed


def test_a_book_closes_what_it_can_and_says_what_is_left():
    desk = quoted_desk({"loss": {"day": 10}})
    desk.send(transfer("g", "GBP", 1e6, NOW), transfer("m", "MXN", 1e6, NOW))
    fallen = MIDS | {"GBP/USD": 1.47, "EUR/GBP": 1.25 / 1.47}
    desk.send(quotes(NOW, fallen, wide=["GBP/USD", "USD/MXN"]))

    hedge, _ = advice(desk)

    assert desk.snapshot()["hedge"] is None
    assert pairs_of(hedge) == ["EUR/GBP", "EUR/USD"]
    assert check(desk, *hedge["trades"]).allowed
    desk.send(package("h", hedge["trades"], NOW))
    assert float(desk.snapshot()["balances"]["GBP"]) == pytest.approx(0, abs=0.01)
    assert advice(desk) == (None, [("wide_quote", "USD/MXN")])


def test_no_hedge_is_proposed_in_a_halted_book():
    desk = quoted_desk({"var": 100})
    desk.send({"type": "halt", "id": "h", "book": "desk", "by": "risk", "reason": "agreed"})

    (record,) = desk.send(transfer("c", "EUR", 1e6, NOW))

    assert record["hedge"] is None
    assert advice(desk) == (None, [("halted", "desk")])


def test_no_hedge_is_proposed_that_a_parents_limit_would_refuse():
    desk = Desk(books={"a": {"position": {"EUR": 100}}, "a/x": {"position": {"EUR": 100}}})
    desk.send(tick("EURUSD", 1.25))
    desk.send(transfer("x", "EUR", 1000, book="a/x"), transfer("y", "EUR", -1000, book="a/y"))

    assert advice(desk, "a") == (None, [("position:EUR", "a")])


def test_the_next_hedge_does_not_close_what_someone_has_reserved_to_close():
    desk = Desk(books={"desk": {"loss": {"day": 10}}})
    desk.send(tick("EURUSD", 1.25), transfer("c", "EUR", 1000), tick("EURUSD", 1.2, NOW))
    assert check(desk, deal("EURUSD", -600), reserve="r").allowed

    assert advice(desk) == (None, [("close_only", "desk"), ("reserved", "desk")])
    desk.engine.release("desk", "r")
    assert advice(desk)[0]["trades"] == [deal("EUR/USD", -1000, 1.2)]
