"""Reads the records that shards have kept, oldest first, from a cursor.

A record's id in its stream is a time and a running count. A cursor holds the last id that was read
from each shard.
"""

import heapq
import re
from typing import Literal, NamedTuple

from streamproc.runtime.redis.store import Store

Stream = Literal["breaches", "dead-letters", "audit"]
LATEST = "latest"
_START = (0, 0)


class BadCursor(Exception):
    """The text is not a cursor."""


class ExpiredCursor(Exception):
    """Records after the cursor are no longer kept."""


class Page(NamedTuple):
    """Some records, and the cursor from which to read on."""

    items: list[tuple[str, bytes]]  # each record, with the cursor that follows it
    next: str


async def read_page(
    store: Store, shards: int, stream: Stream, after: str, limit: int, *, lenient: bool = False
) -> Page:
    """Return up to `limit` records that follow the cursor `after`.

    If some are no longer kept, raise `ExpiredCursor`, or skip them if `lenient`.
    """
    keys = [store.key(shard, stream) for shard in range(shards)]
    if after == LATEST:
        return Page([], (await read_latest(store, shards, stream, 1)).next)
    last_ids = _parse(after, shards)
    async with store.redis.pipeline(transaction=False) as pipeline:
        for key, (ms, count) in zip(keys, last_ids, strict=True):
            pipeline.xrange(key, f"{ms}-{count + 1}", "+", count=limit)
        replies = await pipeline.execute()
    runs = [
        [(_parse_id(entry_id), shard, fields[b"record"]) for entry_id, fields in reply]
        for shard, reply in enumerate(replies)
    ]
    for run in filter(None, runs):
        (ms, count), shard, _ = run[0]
        _, last_count = last_ids[shard]
        if not after:
            # The reader starts at the oldest record kept, so what came before is not missed.
            last_ids[shard] = (ms, count - 1)
        elif count != last_count + 1 and not lenient:
            raise ExpiredCursor
    items: list[tuple[str, bytes]] = []
    for entry_id, shard, record in heapq.merge(*runs):
        if len(items) == limit:
            break
        last_ids[shard] = entry_id
        items.append((_format(last_ids), record))
    return Page(items, _format(last_ids))


async def read_latest(store: Store, shards: int, stream: Stream, limit: int) -> Page:
    """Return the last `limit` records, oldest first, each with the cursor that follows them all."""
    async with store.redis.pipeline(transaction=False) as pipeline:
        for shard in range(shards):
            pipeline.xrevrange(store.key(shard, stream), count=limit)
        replies = await pipeline.execute()
    cursor = _format([_parse_id(reply[0][0]) if reply else _START for reply in replies])
    records = sorted(
        (_parse_id(entry_id), fields[b"record"]) for reply in replies for entry_id, fields in reply
    )
    return Page([(cursor, record) for _, record in records[-limit:]], cursor)


def _parse_id(entry_id: bytes | str) -> tuple[int, int]:
    ms, count = (entry_id if isinstance(entry_id, str) else entry_id.decode()).split("-")
    return int(ms), int(count)


def _parse(cursor: str, shards: int) -> list[tuple[int, int]]:
    if not cursor:
        return [_START] * shards
    parts = cursor.split(".")
    if not all(re.fullmatch(r"[0-9]{1,15}-[0-9]{1,15}", part) for part in parts):
        raise BadCursor
    if len(parts) != shards:
        raise ExpiredCursor
    return [_parse_id(part) for part in parts]


def _format(last_ids: list[tuple[int, int]]) -> str:
    return ".".join(f"{ms}-{count}" for ms, count in last_ids)
