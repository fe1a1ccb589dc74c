"""One move breaches several books of a tree, and its hedges are traded one at a time."""

import pytest

from tests.support.driving import MONDAY, Desk, tick, trade, transfer

PER_DOLLAR = 0.02 * 2.3263478740  # a currency that is warming up, at 99%
NOW = MONDAY + 60_000
LOSS, VAR = {"loss": {"day": 10_000}}, {"var": 47_000}


def moved_against(books, holders):
    """A million euros short between them. Then the euro rises 4%, for a VaR of 48,388."""
    desk = Desk(books=books)
    desk.send(tick("EURUSD", 1.0, NOW))
    desk.send(*(transfer("c", "EUR", -1e6 / len(holders), NOW, name) for name in holders))
    desk.send(tick("EURUSD", 1.04, NOW))
    return desk


def hedge_all(desk):
    """The books that were traded in."""
    traded = []
    while hedge := desk.engine.next_hedge("a").hedge:
        traded.append(hedge.book)
        assert len(traded) < 9
        for leg, deal in enumerate(hedge.trades):
            name = f"h{hedge.basis}-{leg}"
            desk.send(trade(name, deal.pair, deal.amount, deal.price, NOW, hedge.book))
    return traded


def euros(desk):
    return float(desk.snapshot("a")["balances"]["EUR"])


@pytest.mark.parametrize("parent", [LOSS, VAR])
def test_closing_the_children_closes_the_parent(parent):
    desk = moved_against({"a": parent, "a/x": LOSS, "a/y": LOSS}, ["a/x", "a/y"])

    assert (hedge_all(desk), euros(desk)) == (["a/x", "a/y"], 0)


def test_the_parent_hedges_only_what_its_child_leaves():
    desk = moved_against({"a": LOSS, "a/x": LOSS}, ["a/x", "a/y"])

    assert (hedge_all(desk), euros(desk)) == (["a/x", "a"], 0)


def test_a_book_with_no_limits_between_two_does_not_double_the_hedge():
    desk = moved_against({"a": VAR, "a/fx/spot": VAR}, ["a/fx/spot"])

    assert desk.snapshot("a")["hedge"]["book"] == "a/fx/spot"
    assert hedge_all(desk) == ["a/fx/spot"]
    assert -euros(desk) * 1.04 * PER_DOLLAR == pytest.approx(47_000 * 0.76 * 0.998, rel=1e-4)


def test_a_halted_book_is_left_alone():
    desk = moved_against({"a": VAR, "a/x": VAR}, ["a/x"])
    desk.send({"type": "halt", "id": "k", "book": "a/x", "by": "risk", "reason": "agreed"})

    assert hedge_all(desk) == ["a"]


def test_a_closed_book_is_not_opened_again_to_trim_its_cash():
    desk = moved_against({"a": LOSS | {"position": {"USD": 500_000}}}, ["a"])
    desk.send(transfer("dust", "EUR", "0.004", NOW, "a"))

    assert hedge_all(desk) == ["a"]
    assert desk.snapshot("a")["limits"]["position:USD"]["status"] == "breach"


def test_what_rounding_leaves_is_not_worth_a_trade():
    desk = moved_against({"a": LOSS}, ["a"])
    desk.send(trade("t", "EURUSD", 999_999.97, 1.04, NOW, "a"))

    assert hedge_all(desk) == []
