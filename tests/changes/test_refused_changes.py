"""A position change that becomes a dead letter puts its book in doubt."""

import json

import pytest

from streamproc.engine import Engine
from streamproc.inputs.decoding import decode_batch, decode_command, decode_tick
from streamproc.messages.batch import Source
from streamproc.messages.records import Misrouted
from tests.support.changes import accept, at, deal, doubts, package
from tests.support.driving import LONG_AFTER, Desk, batch_of, reasons, statuses, tick

GOOD = deal("t", "EURUSD", 8, 1.25)
BAD = GOOD | {"price": "n/a"}


def as_bytes(event):
    return json.dumps(event).encode()


@pytest.mark.parametrize(
    ("sent", "about"),
    [
        (BAD, "t"),
        (GOOD | {"price": float("nan")}, "t"),
        (GOOD | {"type": "Trade"}, "t"),
        (GOOD | {"ts": "2199-01-01T00:00:00Z"}, "t"),
        (GOOD | {"book": " desk/"}, "t"),
        (GOOD | {"note": "x" * 300_000}, "t"),
        (GOOD | {"id": 4711}, "4711"),
        (GOOD | {"id": ""}, "(no id)"),
        (GOOD | {"id": 'a\n"é\ud800'}, 'a\n"é'),
        ({key: GOOD[key] for key in GOOD if key != "type"}, "t"),
        (as_bytes(GOOD)[:-9], "t"),
        (dict(reversed(package("p", BAD).items())), "p"),
    ],
)
def test_the_book_is_found_in_whatever_can_be_read(desk, sent, about):
    outputs = desk.send(sent)
    assert (len(reasons(outputs)), statuses(outputs)) == (1, [("data", "warning")])
    assert doubts(desk) == [("refused_change", about)]
    assert statuses(desk.send(accept(about))) == [("data", "ok")]


def test_a_bad_tick_or_command_puts_no_book_in_doubt(desk):
    outputs = desk.send(tick("EURUSD", 0) | {"book": "desk"}, accept("t") | {"by": 7})
    assert (len(reasons(outputs)), desk.engine.book_names) == (2, [])


@pytest.mark.parametrize("decode", [decode_tick, decode_command])
def test_only_the_input_for_position_changes_can_put_a_book_in_doubt(desk, decode):
    batch = decode_batch([Source("other", 0)], [0], [LONG_AFTER], [as_bytes(GOOD)], decode)
    assert (len(desk.apply(batch)), desk.engine.book_names) == (1, [])


def test_a_refused_change_on_the_wrong_shard_is_passed_on():
    desk = Desk()
    desk.engine = Engine(desk.engine.config, owns=lambda root: False)
    assert desk.apply(batch_of([BAD])) == [Misrouted("desk", as_bytes(BAD))]


def test_the_doubt_ends_when_that_id_is_booked_but_not_by_a_repeat(desk):
    assert statuses(desk.send(BAD, GOOD)) == [("data", "warning"), ("data", "ok")]
    desk.send(GOOD | {"amount": 9}, GOOD)
    assert doubts(desk) == [("refused_change", "t")]


def test_a_refused_change_brings_no_limits_and_restricts_nothing(open_desk):
    desk = open_desk(defaults={"position": {"EUR": 10}, "warn_at": 1})
    desk.send(GOOD | {"book": "desk/a"}, GOOD | {"book": "desk/b"})
    assert desk.snapshot()["limits"] == {}
    assert statuses(desk.send(BAD)) == [("data", "warning")]
    assert (list(desk.snapshot()["limits"]), desk.snapshot()["trading_state"]) == (
        ["data"],
        "active",
    )
    desk.send(accept("t"))
    assert desk.snapshot()["limits"] == {}


def test_a_new_doubt_ends_an_acknowledgement(desk):
    desk.send(BAD, accept("seen") | {"type": "acknowledge", "limit": "data"}, BAD)
    assert desk.snapshot()["limits"]["data"]["acknowledged_by"] == "risk-desk"
    desk.send(BAD | {"id": "u"})
    assert "acknowledged_by" not in desk.snapshot()["limits"]["data"]


def test_accept_with_no_such_doubt_is_refused(desk):
    assert reasons(desk.send(GOOD, accept("t"))) == ["bad_command"]


def test_the_list_is_bounded_and_no_kind_is_crowded_out():
    desk = Desk()
    desk.send(tick("EURUSD", 1.25), *(BAD | {"id": f"r{number}"} for number in range(1500)))
    desk.send(GOOD | {"price": 9})
    listed = doubts(desk)
    assert (len(listed), listed[0]) == (50, ("off_market", "t"))
    assert desk.snapshot()["limits"]["data"]["value"] == 1 + 1000 + 1
    desk.restart()
    assert doubts(desk) == listed


def test_a_parent_that_gets_sessions_in_the_daytime_starts_its_session_then(open_desk):
    desk = open_desk(defaults={"loss": {"day": 100}, "day_night": 0.5, "warn_at": 1})
    bought = [deal("t", "EURUSD", 1000, 1.25, book=book) for book in ("desk/a", "desk/b")]
    desk.send(*bought, tick("EURUSD", 1.22, at(2)))
    in_daytime = 6 * 3600
    assert statuses(desk.send(deal("t", "EURUSD", 0, 1.22, in_daytime))) == []
    pnl = desk.snapshot()["pnl"]
    assert (pnl["day"], pnl["session"]) == pytest.approx((-60, 0))
