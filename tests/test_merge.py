import random

import pytest

from streamproc.inputs.merge import InputBuffer, merge
from tests.support.driving import batch_of, tick, transfer


def buffer_of(events, first_offset=0, size=100, backlog=False):
    buffer = InputBuffer()
    buffer.has_backlog = backlog
    for start in range(0, len(events), size):
        buffer.add(batch_of(events[start : start + size], first_offset + start))
    return buffer


def offsets(buffers, at_most=100):
    taken = []
    for buffer, (batch, start, stop) in merge(buffers):
        stop = min(stop, start + at_most)
        taken += batch.offsets[start:stop]
        buffer.advance(stop)
    return taken


def ticks(*stamps):
    return [tick("EURUSD", 1, ts) for ts in stamps]


def changes(*stamps):
    return [transfer("c", "EUR", 1, ts) for ts in stamps]


def test_at_equal_times_a_tick_goes_before_a_change():
    assert offsets([buffer_of(changes(1, 2), 100), buffer_of(ticks(1, 2))]) == [0, 100, 1, 101]


def test_no_buffer_runs_past_one_with_a_backlog():
    behind, ahead = buffer_of(ticks(1, 3), backlog=True), buffer_of(changes(2, 9), 100)
    assert offsets([behind, ahead]) == [0, 100, 1]
    assert (ahead.rows, ahead.next_offset) == (1, 101)
    behind.has_backlog = False
    assert offsets([behind, ahead]) == [101]


def test_a_stamp_far_in_the_future_holds_nothing_back():
    assert offsets([buffer_of(ticks(1, 10**14, 2)), buffer_of(changes(5), 100)]) == [0, 1, 2, 100]


def test_a_buffer_may_start_within_a_batch():
    buffer = buffer_of([])
    buffer.add(batch_of(ticks(9, 1, 3)), start=1)
    assert offsets([buffer, buffer_of(changes(2), 100)]) == [1, 100, 2]


@pytest.mark.parametrize("seed", range(20))
def test_any_batching_equals_taking_the_earliest_head_each_time(seed):
    rng = random.Random(seed)
    inputs = [
        [rng.choice([ticks, changes])(n + rng.randrange(6))[0] for n in range(30)] for _ in "abc"
    ]
    queues = [
        [(event["ts"], event["type"] != "tick", 100 * i + n) for n, event in enumerate(events)]
        for i, events in enumerate(inputs)
    ]
    wanted = [min(filter(None, queues)).pop(0)[2] for _ in range(90)]
    buffers = [buffer_of(events, 100 * i, rng.randint(1, 30)) for i, events in enumerate(inputs)]
    assert offsets(buffers, at_most=rng.randint(1, 4)) == wanted
