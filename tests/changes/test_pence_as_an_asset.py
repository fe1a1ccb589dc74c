"""Books that hold `GBX` apart from their pounds, as those from format 1 may."""

import pytest

from tests.support.changes import balances, cash, deal, doubts
from tests.support.driving import Desk, reasons, tick

PENCE = deal("t", "GBX/GBP", 800, "0.01")


def command(kind, limit, **fields):
    who = {"by": "risk-desk", "reason": "Checked"}
    return {"type": kind, "id": f"{kind} {limit}", "book": "desk", "limit": limit, **who, **fields}


def test_a_statement_in_pence_is_refused_until_the_asset_is_closed(desk):
    desk.send(PENCE)
    assert reasons(desk.send(cash("balance", "b", "GBX", 800, 2))) == ["malformed"]
    assert (balances(desk), doubts(desk)) == ({"GBX": 800, "GBP": -8}, [("refused_change", "b")])

    desk.send(deal("u", "GBX/GBP", -800, "0.01", 3), cash("balance", "b", "GBX", 800, 4))
    assert (balances(desk), doubts(desk)) == ({"GBP": 8}, [])


def test_pence_cannot_be_the_dealt_currency_where_they_could_be_either_side(desk):
    assert reasons(desk.send(PENCE | {"dealt_currency": "GBX"})) == ["malformed"]


@pytest.mark.parametrize(
    ("order", "state"),
    [
        (command("acknowledge", "position:GBX"), "reduce_only"),
        (command("clear_limit", "position:gbx"), "active"),
        (command("set_limit", "position:GBX", threshold=9000), "active"),
    ],
)
def test_a_stored_limit_on_pence_can_be_commanded(order, state):
    desk = Desk()
    desk.send(tick("GBPUSD", 2), tick("GBX/GBP", 0.01), PENCE)
    # No command can set such a limit now, so it is stored under another name and renamed there.
    desk.send(command("set_limit", "position:GBY", threshold=10))
    desk.save()
    desk.stored["book/desk"] = desk.stored["book/desk"].replace(b"position:GBY", b"position:GBX")
    desk.restart()
    assert desk.snapshot()["limits"]["position:GBX"]["status"] == "breach"

    assert reasons(desk.send(order)) == []
    assert desk.snapshot()["trading_state"] == state
