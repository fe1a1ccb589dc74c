"""A shard's rounds, with the arrival of each message staged by hand."""

import json

from streamproc.engine import Engine
from streamproc.inputs.configuration import parse_config
from streamproc.messages.batch import Source
from streamproc.runtime.redis.store import Claim, Progress
from streamproc.runtime.shards.shard import Shard, decode_fetch
from streamproc.runtime.topics import Topics
from streamproc.runtime.transport import Fetch, Offset
from tests.support.messages import START_MS, tick, transfer

TOPICS = Topics()
TICKS, COMMANDS, CHANGES = INPUTS = [
    Source(name, 0) for name in (TOPICS.ticks, TOPICS.commands, TOPICS.changes)
]
NOW_MS = START_MS + 3_600_000


def long_700_euros():
    engine = Engine(parse_config({"reporting_currency": "USD", "defaults": {"loss": {"day": 2}}}))
    progress = Progress(1, [(source, Offset(0)) for source in INPUTS])
    shard = Shard(Claim(0, "owner", 0), progress, engine, TOPICS)
    deliver(shard, TICKS, tick(0, 1.1))
    deliver(shard, CHANGES, transfer(1, 700))
    run_round(shard)
    return shard


def deliver(shard, source, event, arrival_ms=NOW_MS):
    at = shard.inputs[source].fetched
    fetch = Fetch(source, at, at + 1, [at], [arrival_ms], [json.dumps(event).encode()])
    shard.inputs[source].offer(fetch, decode_fetch(fetch, TOPICS))


def run_round(shard, meanwhile=lambda: None):
    shard.begin_round(NOW_MS)
    ends = {source: buffer.fetched for source, buffer in shard.inputs.items()}
    meanwhile()
    shard.set_ends(ends)
    return shard.step(NOW_MS, 1.0)


def test_a_waiting_command_does_not_pull_a_tick_past_a_change_that_is_on_its_way():
    shard = long_700_euros()
    halt = {"type": "halt", "id": "h", "book": "desk", "by": "risk", "reason": "test"}
    deliver(shard, COMMANDS, halt)

    outputs = run_round(shard, lambda: deliver(shard, TICKS, tick(3, 1.09))).outputs
    assert not shard.in_round
    deliver(shard, CHANGES, transfer(2, -700))
    outputs += run_round(shard).outputs

    assert [type(output).__name__ for output in outputs] == ["CommandRecord", "StateRecord"]


def test_a_breach_that_waits_for_an_earlier_commit_is_timed_until_its_own():
    shard = long_700_euros()
    shard.commit_in_flight = True
    deliver(shard, TICKS, tick(2, 1.09), NOW_MS + 5)
    assert run_round(shard).oldest_arrival_ms is None

    shard.commit_in_flight = False
    deliver(shard, TICKS, tick(3, 1.09), NOW_MS + 80)
    step = run_round(shard)

    assert (step.outputs[0].status, step.oldest_arrival_ms) == ("breach", NOW_MS + 5)
