"""Each book's VaR and P&L over time, for the live page's charts.

They are sampled from the snapshots beside the shard loop, and are no part of its commit. They are
not state: a sample may be missed, a backup leaves them out, and a new epoch starts them afresh.
"""

import asyncio
from collections.abc import Sequence
from datetime import date
from typing import Any

from streamproc.limits.summary import trend_point
from streamproc.messages.records import Snapshot, encode
from streamproc.runtime.redis.store import Claim, Store
from streamproc.runtime.shards.loop import ShardLoop
from streamproc.runtime.tasks import cancelled

# How many points each span keeps: the last sample of each 5 seconds, 5 minutes and trading day.
SPANS = {"seconds": 180, "minutes": 288, "days": 400}
_SAMPLE_EVERY_S = 5
_KEPT_S = 14 * 86_400  # after the last sample, which is what clears away an old epoch's
# Redis runs one script at a time, and a commit should not wait behind a long one.
_BOOKS_AT_A_TIME = 25

# An item is `bucket point`, and a point starts with its time.
_RECORD = """
if redis.call('HGET', KEYS[1], 'owner') ~= ARGV[1] then return end
for i = 2, #KEYS do
  local item, kept = ARGV[2 * i - 1], ARGV[2 * i]
  local bucket, ms = item:match('^(%d+) %[(%d+)')
  local last_bucket, last_ms = (redis.call('LINDEX', KEYS[i], -1) or ''):match('^(%d+) %[(%d+)')
  if tonumber(ms) >= tonumber(last_ms or 0) then
    if bucket == last_bucket then
      redis.call('LSET', KEYS[i], -1, item)
    else
      redis.call('RPUSH', KEYS[i], item)
      redis.call('LTRIM', KEYS[i], -kept, -1)
      redis.call('EXPIRE', KEYS[i], ARGV[2])
    end
  end
end
"""


async def sample_trends(loop: ShardLoop) -> None:
    """Record every book's latest snapshot every few seconds, until cancelled."""
    while not cancelled():
        await asyncio.sleep(_SAMPLE_EVERY_S)
        for shard in list(loop.shards.values()):
            with loop.failures.tolerating("sampling trends"):
                await record_trends(loop.store, shard.claim, list(shard.snapshots.latest.values()))


async def record_trends(store: Store, claim: Claim, books: Sequence[Snapshot]) -> None:
    """Add a point for each snapshot, unless a later one is there or the claim has been lost."""
    script = store.redis.register_script(_RECORD)
    for start in range(0, len(books), _BOOKS_AT_A_TIME):
        keys = [store.key(claim.shard, "meta")]
        arguments: list[Any] = [claim.token, _KEPT_S]
        for book in books[start : start + _BOOKS_AT_A_TIME]:
            point = trend_point(book)
            day = date.fromisoformat(book.trading_day).toordinal()
            buckets = (point.time_ms // 5000, point.time_ms // 300_000, day)
            for (span, kept), bucket in zip(SPANS.items(), buckets, strict=True):
                keys.append(_key(store, claim.shard, book, span))
                arguments += [b"%d %s" % (bucket, encode(point)), kept]
        await script(keys, arguments)


async def read_trends(store: Store, shard: int, book: Snapshot) -> dict[str, list[bytes]]:
    """Return a book's points for each span as JSON, oldest first."""
    async with store.redis.pipeline(transaction=False) as pipeline:
        for span in SPANS:
            pipeline.lrange(_key(store, shard, book, span), 0, -1)
        replies = await pipeline.execute()
    return {
        span: [item.partition(b" ")[2] for item in items]
        for span, items in zip(SPANS, replies, strict=True)
    }


def _key(store: Store, shard: int, book: Snapshot, span: str) -> str:
    return store.key(shard, f"trend:{book.epoch}:{span}:{book.book}")
