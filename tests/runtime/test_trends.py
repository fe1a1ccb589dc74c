import asyncio
import json
from datetime import date, timedelta

from msgspec.structs import replace

from streamproc.runtime.redis.connections import connect_redis
from streamproc.runtime.redis.store import Store
from streamproc.runtime.redis.trends import SPANS, read_trends, record_trends
from tests.support.driving import Desk, tick, transfer


def snapshot(day, time="10:00:00", var=0.0):
    desk = Desk()
    desk.send(tick("EURUSD", 1.1), transfer("1", "EUR", 100))
    book = desk.engine.snapshot(desk.engine.book_names[0])
    return replace(book, ts=f"{day}T{time}Z", trading_day=str(day), var=var)


def recorded(redis_server, snapshots, fenced=()):
    """The VaR of each point in each span. `fenced` come from an owner that has been replaced."""

    async def record():
        async with connect_redis(redis_server.url) as redis:
            store = Store(redis)
            (old, _), (claim, _) = await store.claim(0), await store.claim(0)
            await record_trends(store, claim, snapshots)
            await record_trends(store, old, fenced)
            return await read_trends(store, 0, snapshots[0])

    spans = asyncio.run(record()).items()
    return {span: [json.loads(point)[1] for point in points] for span, points in spans}


def test_each_span_keeps_the_last_sample_of_its_buckets(redis_server):
    times = ["10:00:00", "10:00:04", "10:00:05", "10:05:00", "10:04:00"]
    samples = [snapshot("2026-03-02", time, var) for var, time in enumerate(times)]

    spans = recorded(redis_server, samples, fenced=[snapshot("2026-03-03", var=9)])

    assert spans == {"seconds": [1, 2, 3], "minutes": [2, 3], "days": [3]}


def test_trends_are_bounded_and_expire(redis_server):
    first = snapshot("2026-03-02")
    days = [date(2026, 3, 2) + timedelta(number) for number in range(450)]
    samples = [
        replace(first, ts=f"{day}T10:00:00Z", trading_day=str(day), var=number)
        for number, day in enumerate(days)
    ]

    spans = recorded(redis_server, samples)

    assert spans == {span: list(range(450 - kept, 450)) for span, kept in SPANS.items()}
    lives_s = [redis_server.client.ttl(key) for key in redis_server.client.keys("*:trend:*")]
    assert len(lives_s) == len(SPANS) and min(lives_s) > 0
