"""Reads the records that shards have kept, oldest first, from a cursor."""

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
    items: list[tuple[str, bytes]]  # each record, with the cursor that follows it
    next: str


async def read_page(
    store: Store, shards: int, stream: Stream, after: str, limit: int, *, lenient: bool = False
) -> Page:
    """A cursor has the last id read from each shard. `lenient` skips what is gone."""
    keys = [store.key(shard, stream) for shard in range(shards)]
    if after == LATEST:
        return Page([], (await read_latest(store, shards, stream, 1)).next)
    places = _parse(after, shards)
    async with store.redis.pipeline(transaction=False) as each:
        for key, (ms, count) in zip(keys, places, strict=True):
            each.xrange(key, f"{ms}-{count + 1}", "+", count=limit)
        replies = await each.execute()
    runs = [
        [(_parse_id(entry_id), shard, fields[b"record"]) for entry_id, fields in reply]
        for shard, reply in enumerate(replies)
    ]
    for place, run in zip(places, runs, strict=True):
        if after and run and not lenient and run[0][0][1] != place[1] + 1:
            raise ExpiredCursor
        if run and not after:
            # The reader starts at the oldest record kept, so what came before is not missed.
            (ms, count), shard, _ = run[0]
            places[shard] = (ms, count - 1)
    items: list[tuple[str, bytes]] = []
    for place, shard, record in heapq.merge(*runs):
        if len(items) == limit:
            break
        places[shard] = place
        items.append((_format(places), record))
    return Page(items, _format(places))


async def read_latest(store: Store, shards: int, stream: Stream, limit: int) -> Page:
    """The last `limit` records, oldest first. Each has the cursor that follows them all."""
    async with store.redis.pipeline(transaction=False) as each:
        for shard in range(shards):
            each.xrevrange(store.key(shard, stream), count=limit)
        replies = await each.execute()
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


def _format(places: list[tuple[int, int]]) -> str:
    return ".".join(f"{ms}-{count}" for ms, count in places)
