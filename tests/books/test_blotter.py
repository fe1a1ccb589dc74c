import pytest

from tests.support.driving import MONDAY, Desk, change, reasons, tick, trade, transfer
from tests.support.plain_market import DAY

BUY = trade("t1", "EURUSD", 100, "1.10")
BOUGHT = {"EUR": "100", "USD": "-110"}
FLAT = {"EUR": "0", "USD": "0"}


def cancel(id, trade_id, book="desk"):
    return change("cancel", id, book=book, trade_id=trade_id)


def balance(id, amount, ts=MONDAY, book="desk"):
    return change("balance", id, ts, book, currency="EUR", amount=amount)


@pytest.mark.parametrize(
    ("then", "refused", "balances"),
    [
        ([BUY], [], BOUGHT),
        ([trade("t1", "eur/usd", "1e2", 1.1, MONDAY + 5)], [], BOUGHT),
        ([BUY | {"amount": 101}], ["id_conflict"], BOUGHT),
        ([cancel("x", "t1"), cancel("x", "t1"), BUY], [], FLAT),
        ([cancel("x", "t1"), cancel("y", "t1")], ["unknown_trade"], FLAT),
        ([cancel("x", "t1"), cancel("y", "x")], ["unknown_trade"], FLAT),
        ([cancel("x", "t1", book="other")], ["unknown_trade"], BOUGHT),
        ([balance("b", 7, MONDAY - 1)], ["out_of_order"], BOUGHT),
        ([balance("b", 7)], [], {"EUR": "7", "USD": "-110"}),
        ([BUY | {"book": "desk/a"}, balance("b", 7)], [], {"EUR": "107", "USD": "-220"}),
    ],
)
def test_what_a_change_does_after_a_trade(then, refused, balances):
    desk = Desk()
    outputs = desk.send(BUY, *then)
    assert (reasons(outputs), desk.snapshot()["balances"]) == (refused, balances)


@pytest.mark.parametrize(("days", "refused"), [(35, []), (36, ["too_old"])])
def test_a_repeat_never_counts_however_late_it_comes(days, refused):
    desk = Desk()
    desk.send(BUY, tick("EURUSD", 1.1, MONDAY + days * DAY))
    desk.restart()
    assert reasons(desk.send(BUY)) == refused
    assert desk.snapshot()["balances"] == BOUGHT


def test_forgetting_one_books_ids_refuses_nothing_later_and_nothing_of_another_book():
    desk = Desk()
    desk.send(BUY, tick("EURUSD", 1.1, MONDAY + 50 * DAY))
    assert reasons(desk.send(BUY | {"book": "other"}, transfer("c", "EUR", 1, MONDAY + 1))) == []
    assert desk.snapshot()["balances"]["EUR"] == "101"


def test_the_number_of_ids_is_bounded_in_the_store_too():
    desk, changes = Desk(positions={"remember_ids": 3}), []
    for n in range(6):
        changes.append(transfer(f"c{n}", "USD", 1, MONDAY + n))
        desk.send(changes[-1])
        desk.save()
    assert sum(name.startswith("id/") for name in desk.stored) == 3
    assert reasons(desk.send(*changes)) == ["too_old"] * 3
    assert desk.snapshot()["balances"] == {"USD": "6"}
