"""Checks, reservations, stress tests and commands, over HTTP and on the command line."""

import json
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from redis import Redis

from streamproc.files.rates.ecb import ecb_fixings
from tests.support import cli
from tests.support.messages import DESK, statuses, tick, transfer
from tests.support.processes import wait_until
from tests.support.service import as_lines, settle

ROOTS = ["emea", "apac", "amer", "ldn", "ny", "tokyo"]
WHO = {"by": "risk", "reason": "agreed"}


@pytest.fixture
def service(serve, write_config):
    service = serve(write_config(DESK)).start()
    service.send_events([tick(1, 1.25), tick(1, 1.0, "USDCHF")])
    return service


@pytest.fixture
def workers(cluster, write_config):
    both = [cluster.worker(write_config(DESK)).launch() for _ in range(2)]
    cluster.await_shared(both)
    cluster.send([tick(1, 1.25), *(transfer(1, 100, root) for root in ROOTS)])
    return both


def check(service, amount, book="desk", **more):
    reply = service.post("/v1/check", {"book": book, "pair": "EURUSD", "amount": amount, **more})
    assert reply.status == 200, reply
    return reply.json


def test_a_check_counts_every_event_that_was_acknowledged_before_it(service):
    for number in range(1, 30):
        service.send_events([transfer(number, 10)])

        assert check(service, 1)["max_amount"] == 1000 - 10 * number


def test_any_worker_answers_for_any_book(cluster, workers):
    for number, root in enumerate(ROOTS):
        cluster.send([transfer(2 + number, 50, root)])
        for worker in workers:
            verdict = check(worker, 900, root)
            assert (verdict["reasons"], verdict["max_amount"]) == (["position:EUR"], 850)
    stressed = workers[0].post("/v1/stress", {"shocks": {"EUR": -0.4}}).json["books"]
    assert {each["book"]: round(each["pnl"]) for each in stressed} == dict.fromkeys(ROOTS, -75) | {
        "desk": 0
    }
    cluster.send([transfer(9, 1000, "ny")])
    for worker in workers:
        (deal,) = worker.post("/v1/hedge", {"book": "ny"}).json["hedge"]["trades"]
        assert deal["amount"] == pytest.approx(1000 * 0.76 * 0.998 - 1150, abs=0.01)
        assert worker.post("/v1/hedge", {"book": "nobody"}).json["hedge"] is None


def test_racing_callers_cannot_share_out_more_than_there_is(cluster, workers):
    def reserve(number):
        terms = {"reserve": {"id": f"t{number}", "seconds": 600}}
        return check(workers[number % 2], 100, "ny", **terms)["allowed"]

    settle(workers, 1 + len(ROOTS))
    with ThreadPoolExecutor(8) as callers:
        granted = [number for number, ok in enumerate(callers.map(reserve, range(24))) if ok]
    assert len(granted) == 9

    # They are in Redis, so they outlive whichever worker granted them.
    for leaver, stayer in (workers, reversed(workers)):
        leaver.stop()
        cluster.await_shared([stayer])
        assert check(stayer, 1, "ny")["max_amount"] == 0
        cluster.await_shared([stayer, leaver.start()])
    for worker, released in zip(workers, (True, False), strict=True):
        assert worker.post("/v1/release", {"book": "ny", "id": f"t{granted[0]}"}).json == {
            "released": released
        }
    assert check(workers[0], 1, "ny")["max_amount"] == 100


def test_a_renewal_that_cannot_be_committed_leaves_the_reservation(cluster, write_config):
    worker = cluster.worker(write_config(DESK)).start()
    cluster.send([tick(1, 1.25)])
    settle([worker], 1)
    assert check(worker, 900, reserve={"id": "a", "seconds": 600})["allowed"]

    with Redis.from_url(cluster.redis_url) as redis:
        redis.client_pause(60_000, all=False)
        try:
            renewal = check(worker, 950, reserve={"id": "a", "seconds": 600})
        finally:
            redis.client_unpause()

    assert not renewal["allowed"]
    assert wait_until(lambda: check(worker, 1)["max_amount"], "an answer") == 100


def test_a_check_fails_closed(apache_kafka, cluster, workers):
    assert check(workers[0], 1, pair="USDTRY")["reasons"] == ["no_rate"]
    apache_kafka.send(signal.SIGSTOP)
    try:
        blind = [check(worker, 1) for worker in workers]
    finally:
        apache_kafka.send(signal.SIGCONT)
    assert [each["allowed"] for each in blind] == [False, False]
    assert {reason for each in blind for reason in each["reasons"]} <= {"behind", "not_ready"}

    cluster.await_shared(workers)
    workers[1].kill()
    orphans = [check(workers[0], 1, root)["reasons"] for root in ROOTS]
    assert ["not_ready"] in orphans


def test_a_bad_request_names_its_field(service):
    leg = {"pair": "EURUSD", "amount": 1}
    trade = {"book": "desk", **leg}
    command = {"type": "set_limit", "book": "desk", "limit": "var", "threshold": 1, **WHO}
    for path, body, field in [
        ("check", {"book": "desk", "pair": "EURUSD"}, "amount"),
        ("check", trade | {"amount": "lots"}, "amount"),
        ("check", trade | {"amount": "NaN"}, "amount"),
        ("check", trade | {"amount": 1e30}, "amount"),
        ("check", trade | {"pair": "EUR"}, "pair"),
        ("check", trade | {"price": 0}, "price"),
        ("check", trade | {"book": "a//b"}, "book"),
        ("check", trade | {"prise": 1.1}, "prise"),
        ("check", trade | {"value_date": "soon"}, "value_date"),
        ("check", trade | {"reserve": {"id": "a", "seconds": 0}}, "reserve.seconds"),
        ("check", trade | {"side": "long"}, "side"),
        ("check", trade | {"dealt_currency": "JPY"}, "dealt_currency"),
        ("check", trade | {"fee": "NaN"}, "fee"),
        ("check", trade | {"fee": 1, "fee_currency": "$"}, "fee_currency"),
        ("check", trade | {"trades": [leg]}, "pair"),
        ("check", {"book": "desk", "trades": []}, "trades"),
        ("check", {"book": "desk", "trades": [leg] * 257}, "trades"),
        ("check", {"book": "desk", "trades": [leg, leg | {"pair": "EUR"}]}, "trades[1].pair"),
        ("check", {"book": "desk", "trades": [leg, leg | {"amount": 1e30}]}, "trades[1].amount"),
        ("check", {"book": "desk", "trades": [leg | {"prise": 1}]}, "prise"),
        ("stress", {"shocks": {"FUND/INDEX": 0.1, "INDEX/FUND": 0.1}}, "shocks"),
        ("hedge", {}, "book"),
        ("hedge", {"book": "a//b"}, "book"),
        ("release", {"book": "desk"}, "id"),
        ("release", {"book": "b" * 9999, "id": "a"}, "book"),
        ("stress", {"day": "brexit", "book": "b" * 9999}, "book"),
        ("commands", command | {"ts": 10**14}, "ts"),
        ("stress", {}, "shocks"),
        ("stress", {"shocks": {"CHX": 0.1}}, "shocks"),
        ("stress", {"shocks": {"CHF": -1}}, "shocks"),
        ("stress", {"day": "2015-01-17"}, "day"),
        ("commands", command | {"threshold": -1}, "threshold"),
        ("commands", command | {"limit": "vat"}, "limit"),
        ("commands", command | {"by": ""}, "by"),
        ("commands", command | {"type": "trade"}, "type"),
    ]:
        reply = service.post(f"/v1/{path}", body)
        assert (reply.status, f"`{field}" in reply.json["error"]) == (400, True), (body, reply)


def test_the_events_route_takes_no_command(service):
    service.send_events([{"type": "halt", "id": "h", "book": "desk", **WHO}])

    assert check(service, 1)["allowed"]
    assert wait_until(lambda: service.records("/v1/dead-letters"), "it")[0]["reason"] == "malformed"


def test_commands_are_durable_and_audited(service):
    def limits(*arguments):
        return cli.run("limits", *arguments, "--url", service.url)

    why = ["--by", "ann\x1b[2J", "--reason", "[red]month end"]
    service.send_events([transfer(2, 1500)])
    raised = limits("raise", "desk", "position:EUR", 2000, "--until", "2h", *why)
    assert "raise_limit position:EUR from 1,000 to 2,000 until" in raised.stdout
    assert limits("halt", "desk", *why).returncode == 0
    typo = limits("halt", "dsek", *why)
    assert (typo.returncode, "there is no book 'dsek'" in typo.stderr) == (2, True)

    service.kill_with_redis()
    service.start()

    assert check(service, -1)["reasons"] == ["halted"]
    assert limits("resume", "desk", *why).returncode == 0
    assert check(service, 1)["max_amount"] == 500
    assert "ann\\x1b[2J until" in limits("show").stdout
    trail = limits("audit").stdout.splitlines()
    assert [line.split()[4] for line in trail] == ["raise_limit", "halt", "resume"]
    assert all(line.endswith("by ann\\x1b[2J: [red]month end") for line in trail)
    for book, is_new in (("desk", False), ("dsek", True)):
        assert ("new limit" in limits("set", book, "position:EUR", 1, *why).stdout) == is_new


def test_commands_reach_their_shard_through_kafka(cluster, workers):
    for root, worker in zip(ROOTS, workers * 3, strict=True):
        body = {"type": "set_limit", "book": root, "limit": "position:EUR", "threshold": 50, **WHO}
        assert worker.post("/v1/commands", body).json["previous_threshold"] == 1000
    kafka = ["--kafka", cluster.broker.address, "--prefix", cluster.prefix]
    assert cli.run("limits", "halt", "ny", "--reason", "test", *kafka).returncode == 0
    for partition in range(4):
        halt = {"type": "halt", "id": "h", "book": "ldn", **WHO}
        cluster.produce("limit-commands", json.dumps(halt), partition=partition)
    cluster.producer.flush()

    for root in ("ny", "ldn"):
        workers[0].await_book(root, lambda book: book["trading_state"] == "halted")
    settle(workers, 1 + 2 * len(ROOTS) + 1 + 7)
    assert statuses(cluster.read("limit-breaches")) == [("position:EUR", "breach")] * len(ROOTS)
    assert len(workers[1].records("/v1/audit")) == len(ROOTS) + 2


def test_a_stress_says_what_the_real_move_then_does(service, tmp_path, write_config):
    events = [tick(1, 1.25), tick(1, 1.0, "USDCHF"), transfer(2, -400, "loan", "CHF")]
    service.send_events(events)
    (file := tmp_path / "events.jsonl").write_text(as_lines(events))
    fixings = {day.isoformat(): rates for day, rates in ecb_fixings()}
    before, after = (fixings[f"2015-01-{day}"] for day in (14, 15))
    move = (after["USD"] / after["CHF"]) / (before["USD"] / before["CHF"]) - 1
    assert 0.15 < move < 0.17

    def loan(*arguments):
        result = cli.run("stress", "--under", "loan", "--json", *arguments)
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)["books"][0]

    live = loan("--day", "franc-2015", "--url", service.url)
    assert live == loan("--day", "2015-01-15", file, "--config", write_config(DESK))
    assert live["pnl"] == pytest.approx(-400 * move)
    assert [each["limit"] for each in live["breaches"]] == ["loss_day"]
    assert loan("--shock", "USDCHF=-20%", "--url", service.url)["pnl"] == pytest.approx(-100)
    assert "loss_day" in cli.run("stress", "--url", service.url).stdout
    assert cli.run("stress", "--shock", "CHF=0.2", "--url", service.url).returncode == 2

    service.send_events([tick(at, 1 / (1 + move), "USDCHF") for at in (3, 4)])
    book = service.await_book("loan", lambda book: book["pnl"]["day"])
    assert (book["pnl"]["day"], book["var"]) == pytest.approx((live["pnl"], live["var_after"]))
