import pytest

from streamproc.errors import UsageError
from tests.support.driving import MONDAY, Desk, statuses, tick, transfer
from tests.support.plain_market import DAY, HOUR
from tests.support.streams import random_stream


def down_30(**limits):
    desk = Desk(books={"desk": limits})
    desk.send(tick("EURUSD", 1), transfer("c", "EUR", 1000), tick("EURUSD", 0.97, MONDAY + HOUR))
    return desk


def test_a_save_holds_only_what_changed():
    desk = down_30()
    desk.save()
    desk.send(tick("EURUSD", 0.98, MONDAY + HOUR))
    assert desk.engine.take_unsaved().keys() == {"market"}
    desk.send(transfer("d", "EUR", 1, book="other"))
    assert desk.engine.take_unsaved().keys() == {"market", "book/other", "id/other\nd"}


def test_a_tighter_limit_is_breached_on_load_by_the_loss_so_far_and_only_once():
    desk = down_30(loss={"day": 100})
    version = desk.snapshot()["version"]
    outputs = desk.restart(books={"desk": {"loss": {"day": 20}}})
    assert statuses(outputs) == [("loss_day", "breach")]
    assert outputs[0]["value"] == pytest.approx(30)
    assert outputs[0]["cause"] == {"type": "configuration"}
    assert desk.snapshot()["version"] > version
    assert desk.restart() == []


def test_a_limit_that_is_removed_returns_to_ok():
    desk = down_30(position={"EUR": 1})
    assert statuses(desk.restart(books={"desk": {}})) == [("position:EUR", "ok")]
    assert desk.snapshot()["trading_state"] == "active"


def test_a_looser_limit_does_not_lift_a_loss_breach():
    desk = down_30(loss={"day": 20})
    assert desk.restart(books={"desk": {"loss": {"day": 1000}}}) == []
    assert desk.snapshot()["trading_state"] == "close_only"


def test_a_warning_finds_its_place_on_a_new_ladder():
    desk = down_30(position={"EUR": 1100}, warn_at=0.9)
    [record] = desk.restart(books={"desk": {"position": {"EUR": 1100}, "warn_at": [0.5, 0.99]}})
    assert (record["status"], record["level"]) == ("warning", 0.5)


@pytest.mark.parametrize(("week", "day"), [(400, 185), (600, 600 * 0.4625)])
def test_a_derived_limit_keeps_its_share_of_the_level_above(week, day):
    desk = down_30(loss={"week": 400})
    desk.send(tick("EURUSD", 0.97, MONDAY + DAY))
    desk.restart(books={"desk": {"loss": {"week": week}, "var": 1e6}})
    assert desk.snapshot()["limits"]["loss_day"]["threshold"] == pytest.approx(day)


def test_a_newly_listed_parent_and_book_come_under_their_limits():
    desk = Desk()
    desk.send(transfer("c", "USD", 5, book="emea/spot"))
    outputs = desk.restart(books={"emea": {"position": {"USD": 1}}, "emea/new": {}})
    restricted = [each["book"] for each in outputs if each["type"] == "state"]
    assert restricted == ["emea", "emea/new", "emea/spot"]


@pytest.mark.parametrize(
    "model", [{"confidence": 0.9}, {"method": "normal"}, {"scenario_days": 200}, {"horizon": "3d"}]
)
def test_a_changed_model_gives_the_figures_of_an_engine_that_always_had_it(model):
    _, history, events = random_stream(0)
    start = [events[0], transfer("c", "GBP", 1000, events[0]["ts"])]
    changed, always = Desk(history=history), Desk(history=history, model=model)
    changed.send(*start)
    always.send(*start)
    before = changed.snapshot()["var"]
    changed.restart(model=model)
    assert changed.snapshot()["var"] == pytest.approx(always.snapshot()["var"])
    assert changed.snapshot()["var"] != pytest.approx(before)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"reporting_currency": "EUR"}, "reporting_currency"),
        ({"calendar": {"day_ends": "16:00"}}, "day_ends"),
        ({"calendar": {"timezone": "UTC"}}, "timezone"),
    ],
)
def test_state_written_in_other_terms_is_refused(settings, named):
    with pytest.raises(UsageError, match=named):
        down_30().restart(**settings)
