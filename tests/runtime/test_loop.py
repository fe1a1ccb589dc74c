import asyncio
from types import SimpleNamespace

from streamproc.config import Config
from streamproc.messages.batch import Source
from streamproc.runtime.shards.loop import ShardLoop
from streamproc.runtime.shards.shard import ShardInput
from streamproc.runtime.topics import Topics
from streamproc.runtime.transport import Offset

TICKS = Source("rate-ticks", 0)


def shard_at(offset):
    buffer = ShardInput(TICKS, Offset(offset))
    buffer.end = 1_000_000
    return SimpleNamespace(inputs={TICKS: buffer}, stuck_s=0.0)


def test_a_shard_that_is_far_behind_does_not_keep_the_ticks_from_the_others():
    loop = ShardLoop(
        Config("EUR"), None, SimpleNamespace(topics=Topics(), shards=2, name="Kafka"), tuple
    )
    loop.shards |= {0: shard_at(999_000), 1: shard_at(5)}
    assert asyncio.run(loop.wanted()) == {TICKS: 5}

    loop.shards[0].stuck_s = 0.5

    assert asyncio.run(loop.wanted()) == {TICKS: 999_000}
