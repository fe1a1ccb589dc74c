import pytest

from tests.support.driving import MONDAY, Desk, ms, reasons, statuses, tick, transfer

HOUR = 3_600_000


def command(kind, id="k", book="desk", **fields):
    return {"type": kind, "id": id, "book": book, "by": "risk", "reason": "agreed", **fields}


def holding(euros, **limits):
    desk = Desk(books={"desk": limits}, rates={"stale_after": "5d"})
    desk.send(tick("EURUSD", 1.0), transfer("c", "EUR", euros, book="desk/spot"))
    return desk


def states(outputs):
    return [(each["book"], each["trading_state"]) for each in outputs if each["type"] == "state"]


def test_a_set_limit_wins_over_the_file_until_it_is_cleared():
    desk = holding(500, position={"EUR": 1000})

    audit, *rest = desk.send(command("set_limit", limit="position:eur", threshold=400))

    assert (audit["command"], audit["by"], audit["reason"]) == ("set_limit", "risk", "agreed")
    assert (audit["previous_threshold"], audit["threshold"], audit["seq"]) == (1000, 400, 1)
    assert statuses(rest) == [("position:EUR", "breach")]
    assert desk.restart(books={"desk": {"position": {"EUR": 2000}}}) == []
    assert desk.snapshot()["limits"]["position:EUR"]["set_by"] == "risk"
    assert statuses(desk.send(command("clear_limit", "l", limit="position:EUR"))) == [
        ("position:EUR", "ok")
    ]
    assert desk.snapshot()["limits"]["position:EUR"]["threshold"] == 2000


def test_a_set_loss_limit_cascades_and_keeps_the_pnl():
    desk = holding(100_000)
    desk.send(tick("EURUSD", 0.99, MONDAY + 1))

    outputs = desk.send(command("set_limit", limit="loss_week", threshold=1800))

    assert statuses(outputs) == [("loss_day", "breach")]
    assert desk.snapshot()["limits"]["loss_day"]["threshold"] == 900


def test_a_raise_ends_at_its_time_even_inside_a_run_of_plain_ticks():
    desk = holding(1200, position={"EUR": 1000})
    until = MONDAY + 90_000
    raised = desk.send(command("raise_limit", limit="position:EUR", threshold=2000, until=until))
    assert statuses(raised) == [("position:EUR", "ok")]
    desk.restart()

    outputs = desk.send(*(tick("EURUSD", 1.0, until + after) for after in (-9, -5, 0, 1, 2)))

    assert statuses(outputs) == [("position:EUR", "breach")]
    assert outputs[0]["ts"] == "2026-03-02T10:01:30.001Z"


def test_a_loss_breach_ends_on_a_reset_only_if_the_loss_is_back_inside():
    desk = holding(100_000, loss={"day": 1000})
    desk.send(tick("EURUSD", 0.98, MONDAY + 1))

    assert statuses(desk.send(command("reset", "a", limit="loss_day"))) == []
    assert desk.send(tick("EURUSD", 0.991, MONDAY + 2)) == []
    outputs = desk.send(command("reset", "b", limit="loss_day"))

    assert statuses(outputs) == [("loss_day", "warning")]
    assert desk.snapshot()["pnl"]["day"] == pytest.approx(-900)
    assert statuses(desk.send(tick("EURUSD", 0.98, MONDAY + 3))) == [("loss_day", "breach")]


def test_an_acknowledgement_lasts_until_the_status_changes():
    desk = holding(1200, position={"EUR": 1000})

    desk.send(command("acknowledge", limit="position:EUR"))

    book = desk.snapshot()
    assert (book["limits"]["position:EUR"]["acknowledged_by"], book["trading_state"]) == (
        "risk",
        "reduce_only",
    )
    desk.send(transfer("d", "EUR", -300))
    assert "acknowledged_by" not in desk.snapshot()["limits"]["position:EUR"]


def test_a_halt_reaches_down_the_tree_and_a_repeat_does_nothing():
    desk = holding(1)

    assert states(desk.send(command("halt"))) == [("desk", "halted"), ("desk/spot", "halted")]
    assert reasons(desk.send(command("resume", "r", "desk/spot"))) == ["bad_command"]
    assert states(desk.send(command("resume", "r"))) == [
        ("desk", "active"),
        ("desk/spot", "active"),
    ]
    desk.restart()
    assert desk.send(command("halt")) == []
    assert reasons(desk.send(command("resume"))) == ["id_conflict"]


def test_a_command_can_come_before_the_first_event():
    desk = Desk(books={"desk": {}})

    assert states(desk.send(command("halt"), arrival=ms("2026-12-01T10:00"))) == [
        ("desk", "halted")
    ]
    desk.restart()
    desk.send(tick("EURUSD", 1.0))

    book = desk.snapshot()
    assert (book["trading_state"], book["trading_day"]) == ("halted", "2026-03-02")


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (command("halt", book="dsek"), "bad_command"),
        (command("halt") | {"by": " "}, "malformed"),
        (command("set_limit", limit="vat", threshold=1), "malformed"),
        (command("set_limit", limit="var", threshold=-1), "malformed"),
        (command("raise_limit", limit="cvar", threshold=9e9, until=MONDAY + HOUR), "bad_command"),
        (command("raise_limit", limit="var", threshold=1, until=MONDAY + HOUR), "bad_command"),
        (command("raise_limit", limit="var", threshold=9e9, until=MONDAY - HOUR), "bad_command"),
        (command("raise_limit", limit="var", threshold=9e9, until=2**59), "bad_command"),
        (command("raise_limit", limit="var", threshold=9e9, until=10**19 - 1), "bad_command"),
        (command("acknowledge", limit="var"), "bad_command"),
        (command("clear_limit", limit="var"), "bad_command"),
    ],
)
def test_a_command_that_makes_no_sense_is_refused(bad, reason):
    outputs = holding(1, var=1000).send(bad)

    assert [each.get("reason") for each in outputs] == [reason]


def test_a_refused_command_does_not_work_when_it_is_repeated():
    desk = holding(1)

    desk.send(command("resume", "r"), command("halt", "h"), command("resume", "r"))

    assert desk.snapshot()["trading_state"] == "halted"


def test_no_change_of_limits_forgives_a_loss():
    desk = holding(1_000_000, loss={"year": 1_000_000})
    desk.send(tick("EURUSD", 0.89, MONDAY + 2 * HOUR), tick("EURUSD", 0.89, MONDAY + 24 * HOUR))

    def day_limit_after(kind, id, **fields):
        desk.send(command(kind, id, **fields))
        desk.restart()
        return desk.snapshot()["limits"]["loss_day"]["threshold"]

    # Monday's 62,500, less half of its loss of 110,000, leaves 7,500.
    assert day_limit_after("set_limit", "a", limit="loss_year", threshold=9e5) == pytest.approx(
        6750
    )
    assert day_limit_after("set_limit", "b", limit="loss_day", threshold=1000) == 1000
    assert day_limit_after("clear_limit", "c", limit="loss_year") == 1000
    assert day_limit_after("clear_limit", "d", limit="loss_day") == pytest.approx(7500)
