"""What a failover can do to a real Redis: take its role away, or its last writes."""

import asyncio
import json

import pytest
from redis.exceptions import ReadOnlyError, RedisError

from streamproc.config import Config
from streamproc.engine import History
from streamproc.errors import ServiceError
from streamproc.files.configuration import read_config
from streamproc.runtime.redis.backup import ShardBackup, import_state
from streamproc.runtime.redis.connections import connect_redis
from streamproc.runtime.redis.records import ExpiredCursor, read_page
from streamproc.runtime.redis.store import Commit, Progress, StateLost, Store
from streamproc.runtime.redis.streams import StreamsTransport
from streamproc.runtime.shards.loop import ShardLoop
from streamproc.runtime.shards.recovery import open_shard
from streamproc.runtime.tasks import run_together
from streamproc.runtime.topics import address
from streamproc.runtime.transport import Checkpoint
from tests.support.messages import DESK, swings, tick
from tests.support.processes import LOOPBACK, free_port
from tests.support.redis_address import RedisAddress
from tests.support.rollback import remember
from tests.support.servers import RedisServer

TRANSFER = address(b'{"type":"transfer","book":"desk"}')


def commit(entries=None, **parts):
    return Commit(Progress(1, []), entries or {}, **parts)


def run(url, scenario):
    async def main():
        async with connect_redis(url) as redis:
            await scenario(Store(redis))

    asyncio.run(main())


def test_a_demoted_primary_vouches_for_no_claim_and_refuses_no_commit(redis_server):
    async def scenario(store):
        claim, _ = await store.claim(0)
        assert await store.honours(claim)

        redis_server.client.replicaof(LOOPBACK, free_port())

        with pytest.raises(ReadOnlyError):
            await store.honours(claim)
        claim.commit = 5  # as if the replica were behind
        with pytest.raises(ReadOnlyError):
            await store.commit(claim, commit())

    run(redis_server.url, scenario)


def test_a_process_that_only_reads_leaves_a_demoted_primary(redis_server, tmp_path):
    other = RedisServer(tmp_path / "other").start()
    one_address = RedisAddress(redis_server.port)
    other.client.hset("streamproc:{shard-0}:snapshots", "desk", "new")

    async def scenario(store):
        assert await store.snapshot(0, "desk") is None

        redis_server.client.replicaof(LOOPBACK, free_port())
        one_address.leads_to = other.port

        await asyncio.sleep(1)  # for which a server's role is trusted

        assert await store.snapshot(0, "desk") == b"new"

    try:
        run(one_address.url, scenario)
    finally:
        one_address.close()
        other.kill()


def test_lost_reservations_come_back_and_are_written_again(redis_server):
    async def scenario(store):
        claim, _ = await store.claim(0)
        await store.commit(claim, commit({"book/a": b"1", "reserved/a": b"released since"}))
        roll_back = remember(redis_server.client)
        await store.commit(claim, commit({"book/a": b"2", "reserved/a": None, "reserved/b": b"b"}))
        roll_back()
        with pytest.raises(StateLost):
            await store.commit(claim, commit())

        await store.claim(0)  # as when the opening of a shard has to be tried again
        claim, stored = await store.claim(0)
        await store.commit(claim, commit())

        assert stored.entries == {"book/a": b"1", "reserved/b": b"b"}
        assert (await store.peek(0)).entries == stored.entries

    run(redis_server.url, scenario)


def test_a_later_owners_reservations_are_left_alone(redis_server):
    async def scenario(store):
        claim, _ = await store.claim(0)
        await store.commit(claim, commit({"book/a": b"1"}))
        roll_back = remember(redis_server.client)
        for _ in range(3):
            await store.commit(claim, commit({"reserved/a": b"ours"}))
        roll_back()
        other = Store(store.redis)
        theirs, _ = await other.claim(0)
        await other.commit(theirs, commit({"reserved/a": b"theirs"}))

        _, stored = await store.claim(0)

        assert stored.entries["reserved/a"] == b"theirs"

    run(redis_server.url, scenario)


def test_idle_commits_do_not_hide_the_loss_of_records(redis_server):
    async def scenario(store):
        claim, _ = await store.claim(0)
        for _ in range(5):
            await store.commit(claim, Commit(Progress(1, [], last_record_commit=1)))
        config, transport = Config("EUR"), StreamsTransport(store)

        with pytest.raises(ServiceError, match="rolled back"):
            await open_shard(
                0, config, store, transport, lambda: History(config, ()), Checkpoint(1, 3)
            )

    run(redis_server.url, scenario)


@pytest.mark.parametrize("may_fail_over", [True, False])
def test_where_redis_may_fail_over_the_checkpoint_goes_before_its_records(
    redis_server, write_config, may_fail_over
):
    if may_fail_over:  # one that does not say whether it has replicas is taken to have some
        redis_server.client.execute_command("ACL", "SETUSER", "default", "-info")
    noted_when_published = asyncio.Queue()

    class Recording(StreamsTransport):
        noted = 0

        async def note_committed(self, shard, offsets, checkpoint):
            self.noted = checkpoint.commit

        async def publish(self, messages):
            if any(message.topic == "breaches" for message in messages):
                noted_when_published.put_nowait(self.noted)

    async def first_records():
        assert bool(await noted_when_published.get()) == may_fail_over

    async def scenario(store):
        transport = Recording(store)
        events = [tick(0, 1.1), *swings(1)]
        await transport.append([address(json.dumps(event).encode()) for event in events])
        loop = ShardLoop(read_config(write_config(DESK)), store, transport, tuple)
        await run_together(loop.run(), transport.read(loop), first_records())

    run(redis_server.url, scenario)


def test_a_cursor_from_the_lost_records_expires(redis_server):
    async def scenario(store):
        claim, _ = await store.claim(0)
        await store.commit(claim, commit(breaches=[b"kept"]))
        sound = (await read_page(store, 1, "breaches", "", 10)).next
        roll_back = remember(redis_server.client)
        await store.commit(claim, commit(breaches=[b"lost"]))
        ahead = (await read_page(store, 1, "breaches", "", 10)).next
        roll_back()
        await asyncio.sleep(0.002)  # an id starts with the millisecond
        claim, _ = await store.claim(0)
        await store.commit(claim, commit(breaches=[b"again", b"new"]))

        page = await read_page(store, 1, "breaches", sound, 10)
        assert [record for _, record in page.items] == [b"again", b"new"]
        with pytest.raises(ExpiredCursor):
            await read_page(store, 1, "breaches", ahead, 10)

    run(redis_server.url, scenario)


def test_new_inputs_cannot_take_the_place_of_lost_ones(redis_server):
    async def scenario(store):
        transport = StreamsTransport(store)
        await transport.append([TRANSFER])
        roll_back = remember(redis_server.client)
        await transport.append([TRANSFER])
        roll_back()

        with pytest.raises(RedisError, match="lost events"):
            await transport.append([TRANSFER])
        with pytest.raises(ServiceError, match="accepted events were lost"):
            await transport.ends(transport.inputs(0))

    run(redis_server.url, scenario)


def test_an_import_whose_first_steps_are_lost_is_left_unfinished(redis_server):
    async def scenario(store):
        claim, _ = await store.claim(0)
        await store.check_layout("Redis Streams", 1)
        await store.commit(claim, commit({"book/old": b"1"}))
        roll_back = remember(redis_server.client)

        class FailingOver(StreamsTransport):
            async def starts(self, sources):  # which an import asks once it has erased the state
                roll_back()
                return await super().starts(sources)

        backup = [ShardBackup(Progress(1, []), {"book/new": b"2"})]
        with pytest.raises(ServiceError, match="run the command again"):
            await import_state(store, FailingOver(store), backup, keep_offsets=False)
        with pytest.raises(ServiceError, match="an unfinished import"):
            await store.check_layout("Redis Streams", 1)

    run(redis_server.url, scenario)
