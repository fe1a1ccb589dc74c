"""Each worked case gives its answer in all three ways of running."""

from functools import cache

import pytest

from tests.support.cases import assert_snapshots, breaches_in, each_case, expected_of, reasons_in
from tests.support.cli import last_snapshots, replay
from tests.support.service import settle


def assert_answer(case, records, snapshots):
    expected = expected_of(case)
    assert breaches_in(records) == expected["breaches"]
    if "rejected" in expected:
        assert reasons_in(records) == expected["rejected"]
    if "doubts" in expected:
        assert [doubt["kind"] for doubt in snapshots["desk"]["doubts"]] == expected["doubts"]
    assert_snapshots(snapshots, expected["last_snapshot"])


def assert_questions(case, service):
    expected = expected_of(case)
    for check in expected.get("checks", []):
        verdict = service.post("/v1/check", check["request"]).json
        assert verdict["allowed"] == check["allowed"], (check, verdict)
    if stress := expected.get("stress"):
        (book,) = service.post("/v1/stress", stress["request"]).json["books"]
        assert book["pnl"] == pytest.approx(stress["pnl"])


def assert_same_as_replay(case, records):
    """The records agree in all but where their inputs came from, and what follows from that."""

    def content(some):
        kept = [record for record in some if record["type"] not in ("snapshot", "rejected")]
        kept.sort(key=lambda record: (record["book"], record["seq"]))
        return [record | dict.fromkeys(["id", "epoch", "cause"]) for record in kept]

    assert content(records) == content(replayed(case))
    assert sorted(reasons_in(records)) == sorted(reasons_in(replayed(case)))


@cache
def replayed(case):
    return replay(case / "risk.toml", case / "events.jsonl")


def events_of(case):
    return (case / "events.jsonl").read_text().splitlines()


def final_snapshots(service, case):
    """Each shard counts every tick and its own changes, and a case has one tree of books."""
    events = len(events_of(case))
    return {
        book: service.await_book(book, lambda snapshot: snapshot["version"] >= events)
        for book in expected_of(case)["last_snapshot"]
    }


@each_case
def test_through_replay(case):
    records = replayed(case)

    assert_answer(case, records, last_snapshots(records))


@each_case
def test_through_serve(case, serve):
    service = serve(case / "risk.toml").start()

    service.send_events(events_of(case))

    snapshots = final_snapshots(service, case)
    records = service.records() + service.records("/v1/dead-letters")
    assert_answer(case, records, snapshots)
    assert_same_as_replay(case, records)
    assert_questions(case, service)


@each_case
def test_through_a_worker(case, cluster):
    worker = cluster.worker(case / "risk.toml").start()

    cluster.send(events_of(case))

    snapshots = final_snapshots(worker, case)
    settle([worker], len(events_of(case)))
    records = cluster.read("limit-breaches") + cluster.read("dead-letters")
    assert_answer(case, records, snapshots)
    assert_same_as_replay(case, records)
    assert_questions(case, worker)
