"""Each worked case gives its answer in all three ways of running."""

from tests.support.cases import assert_snapshots, breaches_in, each_case, expected_of, reasons_in
from tests.support.cli import last_snapshots, replay
from tests.support.service import settle


def assert_answer(case, records, snapshots):
    expected = expected_of(case)
    assert breaches_in(records) == expected["breaches"]
    assert reasons_in(records) == expected["rejected"]
    assert_snapshots(snapshots, expected["last_snapshot"])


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
    records = replay(case / "risk.toml", case / "events.jsonl")

    assert_answer(case, records, last_snapshots(records))


@each_case
def test_through_serve(case, serve):
    service = serve(case / "risk.toml").start()

    service.send_events(events_of(case))

    snapshots = final_snapshots(service, case)
    assert_answer(case, service.records() + service.records("/v1/dead-letters"), snapshots)


@each_case
def test_through_a_worker(case, cluster):
    worker = cluster.worker(case / "risk.toml").start()

    cluster.send(events_of(case))

    snapshots = final_snapshots(worker, case)
    settle([worker], len(events_of(case)))
    assert_answer(case, cluster.read("limit-breaches") + cluster.read("dead-letters"), snapshots)
