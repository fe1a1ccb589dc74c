import asyncio
import json

from aiohttp import ClientSession

from streamproc.config import Config
from streamproc.runtime.redis.connections import connect_redis
from streamproc.runtime.redis.store import Store
from streamproc.runtime.redis.streams import StreamsTransport
from streamproc.runtime.shards.loop import ShardLoop
from streamproc.runtime.tasks import run_together
from streamproc.runtime.topics import address
from streamproc.web.app import serving
from streamproc.web.gate import Gate
from tests.support.messages import tick, transfer
from tests.support.processes import LOOPBACK


class HeldReplies(StreamsTransport):
    """Like Kafka, it must ask the server where inputs end. The test lets each reply through."""

    def __init__(self, store):
        super().__init__(store)
        self.holding = True
        self.held = asyncio.Queue()

    async def acknowledged_ends(self, sources):
        reply = await self.ends(sources)
        if self.holding:
            let_through = asyncio.Event()
            self.held.put_nowait(let_through)
            await let_through.wait()
        return reply


async def wait_for_shard(loop):
    while not loop.shards:
        await loop.stepped()


def check_behind_an_old_reply(redis_server, *, server_goes_silent):
    """The reply for one check is on its way, then a transfer is acknowledged, and a second arrives.

    Returns whether the check may be answered, and the books that its answer would count.
    """
    outcome = []

    async def check(loop):
        shard = loop.shards[0]
        outcome.append(await loop.caught_up(shard))
        outcome.append(shard.engine.book_names)

    async def stage(loop, transport):
        await wait_for_shard(loop)
        earlier = asyncio.create_task(loop.caught_up(loop.shards[0]))
        old_reply = await transport.held.get()
        await transport.append([address(json.dumps(transfer(1, 100, "desk")).encode())])
        checking = asyncio.create_task(check(loop))
        await asyncio.sleep(0)  # the check runs until it has to wait
        transport.holding = server_goes_silent
        old_reply.set()
        await asyncio.gather(earlier, checking)

    async def main():
        async with connect_redis(redis_server.url) as redis:
            store = Store(redis)
            transport = HeldReplies(store)
            loop = ShardLoop(Config("EUR"), store, transport, tuple)
            await run_together(loop.run(), transport.read(loop), stage(loop, transport))

    asyncio.run(main())
    return outcome


def test_a_check_counts_what_an_earlier_request_missed(redis_server, monkeypatch):
    monkeypatch.setattr("streamproc.runtime.shards.loop._ANSWER_WAIT_S", 120)  # only ends a hang

    assert check_behind_an_old_reply(redis_server, server_goes_silent=False) == [True, ["desk"]]


def test_a_reply_to_an_earlier_request_does_not_answer_a_check(redis_server):
    may_answer, _ = check_behind_an_old_reply(redis_server, server_goes_silent=True)

    assert not may_answer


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
