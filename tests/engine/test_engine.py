import pytest

from streamproc.engine import Engine
from streamproc.inputs.configuration import parse_config
from streamproc.messages.records import Misrouted
from tests.support.driving import (
    MONDAY,
    Desk,
    as_json,
    batch_of,
    fixing,
    ms,
    statuses,
    tick,
    transfer,
)
from tests.support.plain_market import DAY, HOUR

MINUTE = 60_000


def engine_after(events, settings, **options):
    engine = Engine(parse_config({"reporting_currency": "USD", **settings}), **options)
    engine.apply(batch_of(events), 0, len(events))
    return engine


def test_time_never_runs_ahead_of_arrival():
    desk = Desk()
    desk.send(transfer("c", "USD", 1, MONDAY + 4 * MINUTE), arrival=MONDAY)
    assert desk.snapshot()["ts"] == "2026-03-02T10:00:00Z"


def test_an_idle_clock_runs_on_from_the_last_event_at_wall_speed_a_grace_behind():
    desk, arrival = Desk(), MONDAY + 100 * DAY
    desk.send(tick("EURUSD", 1), transfer("c", "EUR", 1), arrival=arrival)
    desk.engine.run_clock(arrival + 15 * MINUTE + 30_000)
    assert desk.engine.take_outputs() == []
    desk.engine.run_clock(arrival + 15 * MINUTE + 31_000)
    [record] = map(as_json, desk.engine.take_outputs())
    assert (record["limit"], record["ts"]) == ("data", "2026-03-02T10:15:01Z")
    assert record["cause"] == {"type": "clock"}


@pytest.mark.parametrize("restart", [False, True])
def test_the_idle_clock_raises_the_version_only_when_a_rate_goes_stale(restart):
    desk, start = Desk(), MONDAY + 1
    desk.send(tick("EURUSD", 1, start), transfer("c", "EUR", 1, start), arrival=start)
    desk.send(tick("EURUSD", 1, start + 10 * MINUTE), arrival=start + 10 * MINUTE)
    if restart:
        desk.restart()
    versions = []
    for minutes in (20, 30, 40):
        desk.engine.run_clock(start + minutes * MINUTE)
        versions.append(desk.snapshot()["version"])
    assert versions == [3, 4, 4]


@pytest.mark.parametrize(("overdue_before", "catching_up"), [(MONDAY, False), (MONDAY + 1, True)])
def test_a_record_says_when_its_cause_had_long_been_waiting(overdue_before, catching_up):
    desk = Desk()
    desk.engine.mark_overdue(overdue_before)
    outputs = desk.send(transfer("c", "EUR", 1), arrival=MONDAY)
    assert [each["catching_up"] for each in outputs] == [catching_up] * 2


def test_an_id_is_the_same_for_the_same_content_only():
    first, again, other = (
        Desk(defaults={"position": {"USD": 1}}).send(transfer("c", "USD", amount))[0]["id"]
        for amount in (5, 5, 6)
    )
    assert first == again != other


def test_a_change_for_another_shard_is_handed_on_and_never_applied():
    events = [transfer("c", "USD", 1, book="apac/tokyo"), transfer("c", "USD", 1, book="emea")]
    engine = engine_after(events, {"books": {"apac": {}}}, owns=lambda root: root == "emea")
    assert engine.take_outputs() == [Misrouted("apac", batch_of(events).payloads[0])]
    assert engine.book_names == ["emea"]


def test_a_day_close_snapshot_holds_the_day_that_ended():
    events = [tick("EURUSD", 1), transfer("c", "EUR", 100), tick("EURUSD", 1.25, MONDAY + HOUR)]
    engine = engine_after([*events, tick("EURUSD", 2, MONDAY + 2 * DAY)], {}, day_snapshots=True)
    assert [(each.ts, each.trading_day, each.pnl["day"]) for each in engine.take_outputs()] == [
        ("2026-03-02T22:00:00Z", "2026-03-02", 25),
        ("2026-03-03T22:00:00Z", "2026-03-03", 0),
    ]


def test_decades_of_silence_leave_every_loss_limit_as_new():
    desk, start = Desk(defaults={"loss": {"year": 160}}), ms("1990-03-05T10:00")
    desk.send(tick("EURUSD", 1, start), transfer("c", "EUR", 1000, start))
    desk.send(tick("EURUSD", 0.5, start + HOUR))
    assert [status for _, status in statuses(desk.send(tick("EURUSD", 0.5)))] == ["ok"] * 5
    limits = desk.snapshot()["limits"].values()
    assert sorted(each["threshold"] for each in limits) == [0, 10, 20, 40, 80, 160]


def test_a_flood_of_records_is_handed_over_in_parts():
    engine = engine_after([b"?"] * 5000, {})
    assert engine.full
    assert len(engine.take_outputs()) == 2000


def test_an_asset_is_an_exposure_to_its_price_and_to_its_currency():
    # The index moves 3% in dollars and the dollar 4% in euros, never on the same day.
    days = [MONDAY + day * DAY for day in range(-280, 0) if day % 7 < 5]
    steps = [(1, 1), (1.03, 1), (1.03, 1.04), (1, 1.04)]
    mids = [dict(zip(("SP500/USD", "USDEUR"), steps[n % 4], strict=True)) for n in range(200)]
    desk = Desk("EUR", history=list(map(fixing, mids, days)), model={"decay": 0.999999})
    desk.send(fixing({"SP500/USD": 5000, "USDEUR": 0.9}), transfer("c", "SP500", 2))
    snapshot = desk.snapshot()
    assert snapshot["exposures"] == {"SP500": pytest.approx(9000)}
    assert snapshot["fx_share"] == pytest.approx(4**2 / (3**2 + 4**2), abs=0.01)
    assert snapshot["components"]["USD"] == pytest.approx(snapshot["fx_share"] * snapshot["var"])
    assert sum(snapshot["components"].values()) == pytest.approx(snapshot["var"])


def test_an_asset_quoted_in_another_asset_has_no_fx_share():
    days = [MONDAY + day * DAY for day in range(-28, 0) if day % 7 < 5]
    past = [fixing({"BTC/ETH": 30, "ETH/USD": 1 + n % 2 / 50}, ts) for n, ts in enumerate(days)]
    desk = Desk(history=past)
    desk.send(fixing({"BTC/ETH": 30, "ETH/USD": 1}), transfer("c", "BTC", 1))
    assert desk.snapshot()["fx_share"] == pytest.approx(0)
