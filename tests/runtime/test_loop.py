import asyncio
import json
from types import SimpleNamespace

from aiohttp import ClientSession

from streamproc.config import Config
from streamproc.messages.batch import Source
from streamproc.runtime.redis.connections import connect_redis
from streamproc.runtime.redis.store import Store
from streamproc.runtime.redis.streams import StreamsTransport
from streamproc.runtime.shards.loop import ShardLoop
from streamproc.runtime.shards.shard import ShardInput
from streamproc.runtime.tasks import run_together
from streamproc.runtime.topics import Topics, address
from streamproc.runtime.transport import Offset
from streamproc.web.app import serving
from streamproc.web.gate import Gate
from tests.support.messages import tick, transfer
from tests.support.processes import LOOPBACK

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


class HeldReplies(StreamsTransport):
    """Like Kafka, it must ask the server where inputs end. The test lets each reply through."""

    def __init__(self, store):
        super().__init__(store)
        self.holding = True
        self.held = asyncio.Queue()

    def acknowledged(self, sources):
        return None

    async def poll(self, sources, wanted):
        reply = await super().poll(sources, wanted)
        if self.holding:
            let_through = asyncio.Event()
            self.held.put_nowait(let_through)
            await let_through.wait()
        return reply


def check_behind_an_old_reply(redis_server, *, server_goes_silent):
    """A poll's reply is on its way, then a transfer is acknowledged, and then a check arrives.

    Returns whether the check may be answered, and the books that its answer would count.
    """
    outcome = []

    async def check(loop):
        shard = loop.shards[0]
        outcome.append(await loop.caught_up(shard))
        outcome.append(shard.engine.book_names)

    async def stage(loop, transport):
        old_reply = await transport.held.get()
        await transport.append([address(json.dumps(transfer(1, 100, "desk")).encode())])
        checking = asyncio.create_task(check(loop))
        await asyncio.sleep(0)  # the check runs until it has to wait
        transport.holding = server_goes_silent
        old_reply.set()
        await checking

    async def main():
        async with connect_redis(redis_server.url) as redis:
            store = Store(redis)
            transport = HeldReplies(store)
            loop = ShardLoop(Config("EUR"), store, transport, tuple)
            await run_together(loop.run(), transport.read(loop), stage(loop, transport))

    asyncio.run(main())
    return outcome


def test_a_check_counts_what_an_earlier_poll_missed(redis_server, monkeypatch):
    monkeypatch.setattr("streamproc.runtime.shards.loop._ANSWER_WAIT_S", 120)  # only ends a hang

    assert check_behind_an_old_reply(redis_server, server_goes_silent=False) == [True, ["desk"]]


def test_a_reply_to_an_earlier_poll_does_not_answer_a_check(redis_server):
    assert check_behind_an_old_reply(redis_server, server_goes_silent=True) == [False, []]


def test_a_process_that_has_been_replaced_allows_nothing(redis_server):
    """It would not count the reservations that the new owner has granted."""

    async def reasons(session):
        trade = {"book": "desk", "pair": "EURUSD", "amount": 1}
        async with session.post("/v1/check", json=trade) as reply:
            return (await reply.json())["reasons"]

    async def apply_the_rate(loop):
        while not (0 in loop.shards and await loop.caught_up(loop.shards[0])):
            await loop.idle()
            await asyncio.sleep(0)

    async def main():
        async with connect_redis(redis_server.url) as redis:
            store = Store(redis)
            transport = StreamsTransport(store)
            await transport.append([address(json.dumps(tick(1, 1.25)).encode())])
            loop = ShardLoop(Config("EUR"), store, transport, tuple)
            # The loop ends here, so no refused commit can tell the process what has happened.
            await run_together(loop.run(), transport.read(loop), apply_the_rate(loop))
            guard = Gate.from_environment(LOOPBACK)
            async with serving(loop, guard, LOOPBACK, 0) as url, ClientSession(url) as session:
                assert await reasons(session) == []

                await Store(redis).claim(0)

                assert await reasons(session) == ["not_ready"]
                questions = {"hedge": {"book": "desk"}, "stress": {"shocks": {"USD": 0.1}}}
                for route, question in questions.items():
                    async with session.post(f"/v1/{route}", json=question) as reply:
                        assert reply.status == 503

    asyncio.run(main())
