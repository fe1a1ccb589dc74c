from itertools import pairwise

import pytest

from streamproc.runtime.shards.snapshot_queue import SnapshotQueue
from tests.support.driving import MONDAY, Desk, tick, transfer


def taken_in_ten_seconds(books, **options):
    """Each book's times, with a tick and a look every 10 ms."""
    desk = Desk()
    desk.send(tick("EURUSD", 1.1), *(transfer("c", "EUR", 1, book=f"b{n}") for n in range(books)))
    queue, times = SnapshotQueue(desk.engine), {}
    for step in range(1, 1001):
        desk.send(tick("EURUSD", 1.1, MONDAY + step))
        while True:
            for snapshot in queue.take(step / 100, **options):
                times.setdefault(snapshot.book, []).append(step / 100)
            if not queue.more_due:
                break
    return times


def test_a_book_gets_a_snapshot_about_once_a_second_and_never_sooner():
    times = taken_in_ten_seconds(40)

    gaps = [b - a for each in times.values() for a, b in pairwise(each)]
    assert (len(times), len(gaps)) == (40, 40 * 9)
    assert min(gaps) > 0.999


def test_a_shard_that_is_behind_takes_few_and_leaves_no_book_out():
    times = taken_in_ten_seconds(40, sparingly=True)

    assert len(times) == 40
    assert sum(map(len, times.values())) == pytest.approx(150, abs=10)
