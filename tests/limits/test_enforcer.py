from tests.support.driving import MONDAY, Desk, change, statuses, tick, transfer
from tests.support.plain_market import DAY, HOUR


def walk(balances, **limits):
    """The (status, level) of the records that each balance causes, under a limit of 100."""
    desk = Desk(defaults={"position": {"USD": 100}, **limits})
    return [
        [
            (record["status"], record["level"])
            for record in desk.send(change("balance", str(n), currency="USD", amount=amount))
            if record["type"] == "limit"
        ]
        for n, amount in enumerate(balances)
    ]


def test_a_limit_steps_up_past_its_level_and_down_at_95_percent_of_it():
    warning, breach, ok = [("warning", 0.8)], [("breach", 1)], [("ok", None)]
    found = walk([80.0009, 80.002, 100.0009, -100.002, 95.01, 95, 76.01, 76])
    assert found == [[], warning, [], breach, [], warning, [], ok]


def test_a_ladder_has_a_record_at_each_step_and_one_for_a_leap():
    found = walk([51, 81, 200, 60, 0], warn_at=[0.9, 0.5, 0.8])
    half = ("warning", 0.5)
    assert found == [[half], [("warning", 0.8)], [("breach", 1)], [half], [("ok", None)]]


def test_a_threshold_of_zero_has_no_utilisation():
    record, _ = Desk(defaults={"position": {"USD": 0}}).send(transfer("c", "USD", 1))
    assert (record["status"], record["utilisation"]) == ("breach", None)


def test_a_loss_breach_holds_until_its_period_ends():
    desk = Desk(defaults={"loss": {"day": 10}})
    desk.send(tick("EURUSD", 1), transfer("c", "EUR", 1000), tick("EURUSD", 0.98, MONDAY + 1))
    assert desk.send(tick("EURUSD", 1.02, MONDAY + HOUR)) == []
    assert desk.snapshot()["trading_state"] == "close_only"
    assert statuses(desk.send(tick("EURUSD", 1.02, MONDAY + DAY))) == [("loss_day", "ok")]
    assert desk.snapshot()["trading_state"] == "active"


def test_a_parents_breach_restricts_its_descendants_even_those_made_later():
    desk = Desk(books={"emea": {"position": {"USD": 10}}})
    outputs = desk.send(
        transfer("a", "USD", 11, book="emea/spot"),
        transfer("b", "USD", 1, book="emea/sales"),
        transfer("c", "USD", 99, book="emeax"),
    )
    assert [(each["type"], each["book"], each["seq"]) for each in outputs] == [
        ("limit", "emea", 1),
        ("state", "emea", 2),
        ("state", "emea/spot", 1),
        ("state", "emea/sales", 1),
    ]
    assert {each["trading_state"] for each in outputs} == {"reduce_only"}


def test_an_unlisted_parent_has_no_limits_until_it_holds_a_position_itself():
    desk = Desk(defaults={"position": {"USD": 100}})
    assert desk.send(*(transfer("c", "USD", 70, book=f"emea/{name}") for name in "ab")) == []
    outputs = desk.send(transfer("c", "USD", 1, book="emea"))
    assert statuses(outputs) == [("position:USD", "breach")]
