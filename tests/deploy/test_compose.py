"""The Compose file's services but Grafana, as plain processes, watched by a real Prometheus."""

import json
import math
import os
import re
import time
from contextlib import suppress
from urllib.parse import urlencode
from urllib.request import urlopen

import pytest

from streamproc.client import Client
from tests.support import cli
from tests.support.compose import COMPOSE, Stack, dashboard_queries
from tests.support.processes import LOOPBACK, wait_until


def compiled_files(stack):
    return {path: path.stat().st_mtime_ns for path in stack.cache.rglob("*.nb?")}


@pytest.fixture(scope="module")
def stack(tmp_path_factory, tool):
    for program in ("java", "mvn", "prometheus", "redis-server", "redis-cli"):
        tool(program)
    stack = Stack(tmp_path_factory.mktemp("compose"), tool)
    try:
        build = stack.build()
        stack.up("topics")
        build.process.wait()
        assert build.exit_status() == 0, build.log
        stack.built = compiled_files(stack)
        for name in [name for name in COMPOSE["services"] if name != "grafana"]:
            stack.up(name)
        stack.workers = [stack.up(name).await_ready() for name in ("worker-1", "worker-2")]
        await_shared(stack.workers)
        yield stack
    finally:
        stack.down()


def await_shared(workers):
    def shared():
        sizes = [len(worker.partitions()) for worker in workers if worker.is_ready()]
        return sizes == [4 // len(workers)] * len(workers)

    wait_until(shared, lambda: "a rebalance:\n" + "\n".join(each.log for each in workers))


def ask(stack, path):
    with urlopen(f"http://{LOOPBACK}:{stack.ports['prometheus:9090']}/api/v1/{path}") as reply:
        return json.load(reply)["data"]


def series(stack, query):
    """The labels of each series that has a number now."""
    with suppress(OSError):
        found = ask(stack, f"query?{urlencode({'query': query})}")["result"]
        return [each["metric"] for each in found if math.isfinite(float(each["value"][1]))]
    return []


def test_the_breach_alert_fires(stack):
    firing = 'ALERTS{alertname="LimitBreached", alertstate="firing", book="treasury/uk-sales"}'

    wait_until(lambda: series(stack, firing), lambda: stack.up("prometheus").log[-2000:])

    summaries = [alert["annotations"]["summary"] for alert in ask(stack, "alerts")["alerts"]]
    assert "treasury/uk-sales is over its position:GBP limit" in summaries


def test_every_dashboard_query_returns_data(stack):
    waiting = set(dashboard_queries())
    assert len(waiting) > 20

    def answered():
        waiting.difference_update([query for query in waiting if series(stack, query)])
        return not waiting

    wait_until(answered, lambda: f"data for {waiting}")


def test_every_metric_that_a_rule_reads_is_scraped(stack):
    # The count of unknown fields has no series until one comes.
    deposit = {"type": "transfer", "id": "c1", "book": "nordics", "currency": "EUR", "amount": 1}
    token = stack.secrets["STREAMPROC_EVENTS_TOKEN"]
    with Client(f"{LOOPBACK}:{stack.workers[0].port}", token=token) as client:
        client.send(deposit | {"ts": time.time_ns() // 1_000_000, "trader": "a"})
    wait_until(lambda: series(stack, 'ALERTS{alertname="NewUnknownField"}'), "its alert")
    rules = [rule for group in ask(stack, "rules")["groups"] for rule in group["rules"]]
    names = {name for rule in rules for name in re.findall(r"streamproc_\w+", rule["query"])}

    assert "streamproc_outbox_age_seconds" in names
    names.remove("streamproc_webhook_failures_total")  # no webhook is configured here
    wait_until(lambda: all(series(stack, name) for name in names), f"each of {names}")


def test_workers_are_healthy_with_nothing_left_to_compile(stack):
    stack.workers[0].await_book("treasury/uk-sales", lambda book: book["hedge"])

    assert stack.is_healthy("worker-1")
    assert stack.built and compiled_files(stack) == stack.built


def test_the_doctor_finds_no_error_with_a_workers_own_settings(stack):
    result = cli.run_fresh("doctor", env=os.environ | stack.workers[0].env)

    assert result.returncode == 0, result.stdout + result.stderr


def test_workers_need_a_token_and_log_json(stack):
    worker = stack.workers[0]

    assert worker.request("GET", "/v1/overview", headers={"Authorization": ""}).status == 401
    entries = [json.loads(line) for line in worker.log.splitlines()]
    assert any(entry["message"].startswith("Took partition") for entry in entries)
    assert not any(secret in worker.log for secret in stack.secrets.values())


def test_each_worker_shows_all_books_and_the_feed_is_sound(stack):
    stack.workers[0].await_book("trading/spot", lambda book: book["balances"].get("USD"))

    for worker in stack.workers:
        overview = worker.get("/v1/overview")
        assert {"treasury", "trading", "nordics"} < {each["book"] for each in overview["books"]}
        assert [each["live"] for each in overview["partitions"]] == [True] * 4
        for book in ("treasury", "trading", "nordics"):
            wait_until(lambda: worker.get(f"/v1/trends/{book}")["seconds"], "a trend")  # noqa: B023
        assert worker.records("/v1/dead-letters") == []


def test_doubts_raise_their_alerts_until_they_are_accepted(stack):
    worker, book = stack.workers[0], "trading/carry"
    worker.await_book(book, lambda book: book["balances"])
    terms = {"type": "trade", "ts": time.time_ns() // 1_000_000, "book": book, "pair": "EURUSD"}
    tokens = {right: stack.secrets[f"STREAMPROC_{right}_TOKEN"] for right in ("EVENTS", "LIMITS")}

    def alerts():
        found = series(stack, f'ALERTS{{book="{book}", alertname!~"Limit.*"}}')
        return {each["alertname"] for each in found}

    with Client(f"{LOOPBACK}:{worker.port}", token=tokens["EVENTS"]) as client:
        client.send(terms | {"id": "slip", "amount": 100, "price": 0.1}, terms | {"id": "empty"})
    wait_until(lambda: alerts() == {"TradeOffMarket", "ChangeRefused"}, alerts)

    for about in ("slip", "empty"):
        accept = {"type": "accept", "book": book, "about": about, "by": "a", "reason": "A test"}
        headers = {
            "Authorization": f"Bearer {tokens['LIMITS']}",
            "Content-Type": "application/json",
        }
        assert worker.request("POST", "/v1/commands", json.dumps(accept), headers).status < 300
    wait_until(lambda: not alerts(), alerts)


def test_a_book_that_moves_leaves_no_series_behind(stack):
    def scraped_owners():
        found = series(stack, "streamproc_var")
        return sorted((each["book"], int(each["instance"].split(":")[1])) for each in found)

    def owners():
        samples = ((each, worker) for worker in stack.workers for each in worker.samples())
        return sorted((s.labels["book"], w.port) for s, w in samples if s.name == "streamproc_var")

    books = sorted(each["book"] for each in stack.workers[0].get("/v1/books"))
    leaver, stayer = sorted(stack.workers, key=lambda worker: -worker.metric("books"))
    assert leaver.stop() == 0
    assert not stack.is_healthy(f"worker-{stack.workers.index(leaver) + 1}")
    wait_until(lambda: scraped_owners() == [(book, stayer.port) for book in books], scraped_owners)

    # The harder case: the worker that gives books up goes on being scraped.
    leaver.start()
    await_shared(stack.workers)

    wait_until(lambda: scraped_owners() == owners(), scraped_owners)
    assert [book for book, _ in scraped_owners()] == books
    assert leaver.port in dict(scraped_owners()).values()
