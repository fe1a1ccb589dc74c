"""Spreads exported state over another number of partitions."""

import time
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from functools import partial

import msgspec

from streamproc.config import Config
from streamproc.engine import History, regroup_entries
from streamproc.errors import ServiceError
from streamproc.messages.batch import Source
from streamproc.messages.fields import root_of
from streamproc.runtime.redis.backup import ShardBackup
from streamproc.runtime.redis.store import Claim, Progress
from streamproc.runtime.shards.recovery import load_engine, lost_offsets
from streamproc.runtime.shards.shard import Shard, decode_fetch
from streamproc.runtime.topics import partition_of
from streamproc.runtime.transport import Fetch, Transport


class _Envelope(msgspec.Struct):
    book: str


async def repartition(
    old: Sequence[ShardBackup], config: Config, transport: Transport
) -> list[ShardBackup]:
    """Return the state of `old`, spread over the transport's number of shards.

    Books move with their ids and history. All the new shards start from one market.
    """
    await _align_ticks(old, config, transport)
    by_source = {source: offset for shard in old for source, offset in shard.progress.offsets}
    offsets = list(by_source.items())
    epoch = max(shard.progress.epoch for shard in old)

    def home_of(book: str) -> int:
        return partition_of(root_of(book), transport.shards)

    def home_of_record(record: bytes) -> ShardBackup:
        return new[home_of(msgspec.json.decode(record, type=_Envelope).book)]

    regrouped = regroup_entries([shard.entries for shard in old], transport.shards, home_of)
    new = [ShardBackup(Progress(epoch, offsets), entries) for entries in regrouped]
    for shard in old:
        new[0].outbox += shard.outbox
        for record in shard.breaches:
            home_of_record(record).breaches.append(record)
        for record in shard.audit:
            home_of_record(record).audit.append(record)
    return new


async def _align_ticks(old: Sequence[ShardBackup], config: Config, transport: Transport) -> None:
    """Run each shard up to the furthest tick that any has read, so that no book misses one."""
    shards = []
    furthest: dict[Source, int] = {}
    for index, backup in enumerate(old):
        progress = backup.progress
        entries, no_history = backup.entries, partial(History, config)
        engine = load_engine(index, len(old), config, entries, progress.epoch, no_history)
        shards.append(Shard(Claim(index, "", 0), progress, engine, transport.topics))
        for source, offset in progress.offsets:
            if source.name == transport.topics.ticks:
                furthest[source] = max(offset.next, furthest.get(source, 0))
    for shard, backup in zip(shards, old, strict=True):
        await _catch_up(shard, backup, furthest, transport)
    latest_ms = max(shard.engine.now_ms for shard in shards)
    for shard, backup in zip(shards, old, strict=True):
        shard.engine.advance_to(latest_ms)
        _step(shard, backup)


async def _catch_up(
    shard: Shard, backup: ShardBackup, furthest: Mapping[Source, int], transport: Transport
) -> None:
    ticks = [buffer for source, buffer in shard.inputs.items() if source in furthest]
    if all(buffer.offset.next == furthest[buffer.source] for buffer in ticks):
        return
    if (
        not transport.shared
        or shard.claim.shard >= transport.shards
        or await lost_offsets(transport, dict(backup.progress.offsets))
    ):
        raise ServiceError(
            "the partitions in this export stopped at different ticks, and the topics that they "
            "read are gone. Export again from workers that have caught up with a stopped feed"
        )
    shard.set_ends({**await transport.ends(list(shard.inputs)), **furthest})
    for buffer in ticks:
        buffer.watermark = buffer.end
    while any(buffer.offset.next < buffer.end for buffer in ticks):
        for buffer in shard.inputs.values():
            if not buffer.rows and buffer.fetched < buffer.end:
                fetch = _up_to(await transport.fetch(buffer.source, buffer.fetched), buffer.end)
                buffer.offer(fetch, decode_fetch(fetch, transport.topics))
        _step(shard, backup)


def _up_to(fetch: Fetch, end: int) -> Fetch:
    count = bisect_left(fetch.offsets, end)
    return fetch._replace(
        end=min(fetch.end, end),
        offsets=fetch.offsets[:count],
        arrivals=fetch.arrivals[:count],
        payloads=fetch.payloads[:count],
    )


def _step(shard: Shard, backup: ShardBackup) -> None:
    """Step a shard, and commit to its backup instead of to Redis."""
    shard.must_commit = True
    step = shard.step(time.time_ns() // 1_000_000, time.monotonic())
    commit = step.commit
    assert commit is not None
    backup.outbox += commit.outbox
    backup.breaches += commit.breaches
    backup.audit += commit.audit
    for name, entry in commit.entries.items():
        if entry is None:
            backup.entries.pop(name, None)
        else:
            backup.entries[name] = entry
