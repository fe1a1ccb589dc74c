"""`GET /v1/overview`. Owners answer from memory, so it costs nothing while nobody is looking."""

import asyncio

import msgspec
from aiohttp import web

from streamproc.limits.summary import summarise, worst_first
from streamproc.messages.overview import Overview, PartitionHealth, RateReading
from streamproc.messages.records import Snapshot
from streamproc.runtime.shards.loop import ShardLoop, wall_ms
from streamproc.runtime.shards.shard import Shard
from streamproc.web.owners import ask_owner, shards_asked
from streamproc.web.replies import json_reply

# A few messages on their way, after a quiet spell, are no backlog.
_BACKLOG = 100


async def get_overview(loop: ShardLoop, request: web.Request) -> web.Response:
    parts = await asyncio.gather(
        *(_of_partition(loop, request, index) for index in shards_asked(loop, request))
    )
    # Every partition reads all the ticks, so the one that is least behind speaks for the rates.
    with_rates = sorted(
        (part for part in parts if part.rates), key=lambda part: part.partitions[0].lag
    )
    return json_reply(
        Overview(
            currency=loop.config.reporting_currency,
            ts=max((part.ts for part in parts if part.ts), default=None),
            books=worst_first(book for part in parts for book in part.books),
            rates=with_rates[0].rates if with_rates else [],
            stale=sorted({name for part in parts for name in part.stale}),
            partitions=[health for part in parts for health in part.partitions],
            warnings=list(dict.fromkeys(each for part in parts for each in part.warnings)),
        )
    )


async def _of_partition(loop: ShardLoop, request: web.Request, index: int) -> Overview:
    rates: list[RateReading] = []
    if shard := loop.shards.get(index):
        books = list(shard.snapshots.latest.values())
        lag = sum(buffer.lag for buffer in shard.inputs.values())
        health = PartitionHealth(index, not loop.unready, lag, _is_behind(loop, shard, lag))
        if shard.engine.started:
            rates = sorted(shard.engine.rates(), key=lambda rate: rate.currency)
    elif answer := await ask_owner(loop, request, index):
        return msgspec.json.decode(answer, type=Overview)
    else:
        stored = await loop.store.redis.hvals(loop.store.key(index, "snapshots"))
        books = [msgspec.json.decode(each, type=Snapshot) for each in stored]
        health = PartitionHealth(index, live=False, lag=0, behind=False)
    latest = max((book.ts for book in books), default=None)
    summaries = [summarise(book) for book in books]
    stale = list({name for book in books for name in book.stale})
    currency = loop.config.reporting_currency
    return Overview(currency, latest, summaries, rates, stale, [health], loop.warnings)


def _is_behind(loop: ShardLoop, shard: Shard, lag: int) -> bool:
    """Whether it has a backlog, and what it last applied arrived long ago."""
    waited_ms = wall_ms() - shard.engine.last_arrival_ms
    return lag > _BACKLOG and waited_ms > loop.config.service.catching_up_after
