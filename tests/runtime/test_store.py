"""The commit script, against a real Redis."""

import asyncio
import json

import pytest
from redis.exceptions import OutOfMemoryError

from streamproc.messages.batch import Source
from streamproc.runtime.redis.connections import connect_redis
from streamproc.runtime.redis.store import Claim, Commit, Fenced, Progress, StateLost, Store
from streamproc.runtime.transport import Offset, Outgoing

LETTER = Outgoing("breaches", "desk", b"{}")


def commit(**entries):
    return Commit(Progress(1, []), entries, [LETTER], breaches=[b"{}"])


@pytest.fixture
def with_store(redis_server):
    def run(scenario):
        async def main():
            async with connect_redis(redis_server.url) as redis:
                await scenario(Store(redis))

        asyncio.run(main())

    return run


def test_an_old_owner_can_neither_commit_nor_trim(with_store):
    async def scenario(store):
        old, _ = await store.claim(0)
        await store.commit(old, commit(a=b"1"))
        await store.claim(0)

        with pytest.raises(Fenced):
            await store.commit(old, commit(a=b"2"))
        await store.trim(old)

        stored = await store.peek(0)
        assert (stored.entries, stored.outbox) == ({"a": b"1"}, [LETTER])

    with_store(scenario)


def test_progress_is_stored_under_the_names_of_format_1(with_store, redis_server):
    async def scenario(store):
        claim, _ = await store.claim(0)
        offsets = [(Source("rate-ticks", 0), Offset(8, 6, 99, last_arrival_ms=7))]
        progress = Progress(5, offsets, last_record_commit=3, replaying_before_ms=4)

        await store.commit(claim, Commit(progress))

        # An older release ignores the arrival, and loses nothing that it needs.
        place = {"offset": 8, "last_offset": 6, "last_checksum": 99}
        assert json.loads(redis_server.client.hget("streamproc:{shard-0}:meta", "progress")) == {
            "epoch": 5,
            "places": [[["rate-ticks", 0], place | {"last_arrival_ms": 7}]],
            "announced": 3,
            "replaying_before_ms": 4,
        }

    with_store(scenario)


def test_a_commit_sent_twice_counts_once(with_store):
    async def scenario(store):
        claim, _ = await store.claim(0)
        unanswered = Claim(0, claim.token, claim.commit)
        await store.commit(claim, commit(a=b"1"))

        await store.commit(unanswered, commit(a=b"1"))

        assert (unanswered.commit, await store.records(0, "breaches")) == (1, [b"{}"])

    with_store(scenario)


def test_a_large_commit_writes_and_deletes_everything(with_store):
    async def scenario(store):
        claim, _ = await store.claim(0)
        await store.commit(claim, commit(**{f"n{n}": b"x" for n in range(20_001)}))
        await store.commit(claim, commit(**{f"n{n}": None for n in range(1, 20_001)}))

        assert (await store.peek(0)).entries == {"n0": b"x"}

    with_store(scenario)


def test_an_evicted_key_is_noticed(with_store, redis_server):
    async def scenario(store):
        claim, _ = await store.claim(0)
        await store.commit(claim, commit(a=b"1"))
        redis_server.client.delete(store.key(0, "state"))

        with pytest.raises(StateLost):
            await store.commit(claim, commit(b=b"2"))
        assert not (await store.peek(0)).whole

    with_store(scenario)


def test_a_full_redis_takes_none_of_a_commit(with_store, redis_server):
    async def scenario(store):
        claim, _ = await store.claim(0)
        await store.commit(claim, commit(a=b"1"))
        redis_server.client.config_set("maxmemory", 1)

        with pytest.raises(OutOfMemoryError):
            await store.commit(claim, commit(a=None, b=b"2"))

        redis_server.client.config_set("maxmemory", 0)
        assert ((await store.peek(0)).entries, await store.commit_number(0)) == ({"a": b"1"}, 1)

    with_store(scenario)
