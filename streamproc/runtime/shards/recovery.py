"""Opens a shard. A first start, a restart and a takeover are this one path."""

import logging
import time
import zlib
from collections.abc import Callable, Mapping

from streamproc.config import Config
from streamproc.engine import Engine, History
from streamproc.errors import ServiceError
from streamproc.messages.batch import Source
from streamproc.runtime.findings import act_on
from streamproc.runtime.redis.store import Progress, Store
from streamproc.runtime.shards.shard import Shard
from streamproc.runtime.topics import name_partition, partition_of
from streamproc.runtime.transport import Checkpoint, Offset, Transport

log = logging.getLogger(__name__)

_RESTORE = "Restore a backup with `streamproc state import`"
_REBUILD = f"{_RESTORE}, or start from what the topics still hold with `streamproc state rebuild`"


async def open_shard(
    index: int,
    config: Config,
    store: Store,
    transport: Transport,
    history: Callable[[], History],
    checkpoint: Checkpoint | None,
) -> Shard:
    """Claim a shard, make sure that its state fits its inputs, and send what it still owes.

    `checkpoint` is how far this process took the shard, if it has owned it before.
    """
    await store.check_layout(transport.name, transport.shards)
    # Asked before the claim: a worker that is cut off from Kafka must not fence out a sound one.
    noted = await transport.read_checkpoint(index)
    checkpoint = max(filter(None, (checkpoint, noted)), default=None)
    await store.look_for_replicas()
    claim, stored = await store.claim(index)
    starts = await transport.starts(transport.inputs(index))
    if not stored.whole:
        raise ServiceError(f"Redis has lost a part of the state of partition {index}. {_REBUILD}")
    owing = stored.progress if stored.outbox and store.may_fail_over else None
    if owing and (checkpoint is None or owing.checkpoint > checkpoint):
        # As in a commit, the checkpoint goes before the records that it covers.
        await transport.note_committed(index, dict(owing.offsets), owing.checkpoint)
    await transport.publish(stored.outbox)
    await store.trim(claim)

    if stored.progress is None or (checkpoint and checkpoint > stored.progress.checkpoint):
        # Old messages are to be read, and a topic's settings may have changed since the start.
        act_on(finding for finding in await transport.findings() if finding.severity == "error")
    progress = stored.progress or await _first_progress(index, transport, checkpoint)
    offsets = dict(progress.offsets)
    for problem in (await lost_offsets(transport, offsets)).values():
        raise ServiceError(
            f"{problem}. To go on with what it holds, and do without any that are lost, "
            "run `streamproc state resync`"
        )
    progress.offsets = [
        (source, offsets.get(source, Offset(start))) for source, start in starts.items()
    ]
    # The number of the last commit would not do: an idle owner raises it, with no record.
    if checkpoint and checkpoint > progress.checkpoint:
        _start_new_epoch(index, progress, checkpoint, transport)
    engine = load_engine(index, transport.shards, config, stored.entries, progress.epoch, history)
    _warn_of_overrides(engine)
    return Shard(claim, progress, engine, transport.topics, transport.shards)


async def lost_offsets(transport: Transport, offsets: Mapping[Source, Offset]) -> dict[Source, str]:
    """Return the inputs that cannot resume from their offsets, each with the reason."""
    starts = await transport.starts(list(offsets))
    ends = await transport.ends(list(offsets))
    lost = {}
    for source, offset in offsets.items():
        if problem := outside_log(source, offset.next, starts[source], ends[source]):
            lost[source] = problem
        elif offset.last >= starts[source]:
            fetch = await transport.fetch(source, offset.last)
            found = dict(zip(fetch.offsets, fetch.payloads, strict=True)).get(offset.last)
            if found is None or zlib.crc32(found) != offset.last_checksum:
                lost[source] = (
                    f"{name_partition(source)} has another message at offset {offset.last} than "
                    "the one applied: the topic was recreated or truncated"
                )
    return lost


async def missing_history(transport: Transport, index: int, *, has_run: bool) -> list[str]:
    """Describe each input of a shard that has lost messages which making its state would need."""
    gaps = []
    for source in transport.inputs(index):
        # A first start may join ticks that have long been flowing: it has no P&L to get wrong.
        is_needed = has_run or source.name != transport.topics.ticks
        if is_needed and (first := await transport.first_message(source)):
            gaps.append(f"{name_partition(source)} no longer has its first {first:,} messages")
    return gaps


def outside_log(source: Source, offset: int, start: int, end: int) -> str | None:
    """Return why a partition that runs from `start` to `end` cannot resume at `offset`, if so."""
    if offset < start:
        return (
            f"{name_partition(source)} starts at offset {start}, but the state stops at {offset}: "
            "messages were deleted before they were read"
        )
    if offset > end:
        return (
            f"{name_partition(source)} ends at offset {end}, but the state has read to {offset}: "
            "the topic was recreated or truncated"
        )
    return None


def new_epoch(after: int = 0) -> int:
    """Return an epoch later than `after`: the time in milliseconds, unless the clock is behind."""
    return max(time.time_ns() // 1_000_000, after + 1)


def _warn_of_overrides(engine: Engine) -> None:
    """Log each limit that an operator has set, since editing the file does not change it."""
    for book, limit, threshold, by in engine.overridden_limits():
        log.warning(
            "%s of %r is %s as set by %r, whatever the configuration says: "
            "`streamproc limits clear` ends that",
            *(limit, book, f"{threshold:,.0f}", by),
        )


async def _first_progress(
    index: int, transport: Transport, checkpoint: Checkpoint | None
) -> Progress:
    """Return the progress of a shard with no state, if its inputs reach back far enough."""
    for gap in await missing_history(transport, index, has_run=checkpoint is not None):
        raise ServiceError(
            f"Redis has no state for partition {index}, and {gap}, so balances or P&L would be "
            f"wrong. {_REBUILD}"
        )
    return Progress(0 if checkpoint else new_epoch(), [])


def _start_new_epoch(
    index: int, progress: Progress, checkpoint: Checkpoint, transport: Transport
) -> None:
    """Start a new epoch for state that lacks records which were published, to say them again."""
    loss = "wiped" if not progress.epoch else "rolled back"
    if not transport.shared:
        raise ServiceError(f"the state in Redis was {loss}, and its inputs with it. {_RESTORE}")
    log.warning(
        "The state of partition %d in Redis was %s: rebuilding it from the topics, in a new epoch",
        index,
        loss,
    )
    progress.epoch = progress.replaying_before_ms = new_epoch(checkpoint.epoch)
    progress.last_record_commit = 0


def load_engine(
    index: int,
    shards: int,
    config: Config,
    entries: Mapping[str, bytes],
    epoch: int,
    history: Callable[[], History],
) -> Engine:
    """Make a shard's engine from its stored entries, or afresh if there are none."""

    def owns(root: str) -> bool:
        return partition_of(root, shards) == index

    if entries:
        return Engine.load(config, entries, epoch=epoch, history=history, owns=owns)
    return Engine(config, epoch=epoch, history=history(), owns=owns)
