"""The ways out for an operator: export, import, resync and rebuild."""

import asyncio
import logging
from collections.abc import Sequence
from itertools import chain

import msgspec
from msgspec import Struct
from redis.exceptions import ResponseError

from streamproc.errors import ServiceError, UsageError, one_line
from streamproc.runtime.redis.pool import patiently
from streamproc.runtime.redis.store import Commit, Fenced, Progress, StateLost, Store, check_format
from streamproc.runtime.shards.recovery import lost_offsets, missing_history, new_epoch
from streamproc.runtime.transport import Offset, Outgoing, Transport

log = logging.getLogger(__name__)

# Longer than an idle shard waits between commits.
_QUIET_S = 1.5
_REPLICAS_WAIT_MS = 10_000
_CLOCK_SKEW_MS = 300_000  # the most by which two brokers are taken to disagree
_UNFINISHED = "an unfinished import"
_DISTURBED = (
    "Redis failed over while this command ran, or another process wrote to it. Stop every worker "
    "or serve on it, and run the command again"
)


class ShardBackup(Struct):
    """One shard's part of an export."""

    progress: Progress
    entries: dict[str, bytes] = {}
    outbox: list[Outgoing] = []
    breaches: list[bytes] = []
    audit: list[bytes] = []


class Backup(Struct):
    """An export: the state of every shard. Its field names are part of the file format."""

    format: int
    transport: str
    shards: list[ShardBackup]

    @property
    def books(self) -> int:
        """How many books it holds."""
        return sum(name.startswith("book/") for shard in self.shards for name in shard.entries)


class _Versioned(Struct):
    format: int


def decode_backup(packed: bytes, name: str) -> Backup:
    """Decode an export, refusing one that is damaged or too new. `name` is for the message."""
    try:
        check_format(msgspec.msgpack.decode(packed, type=_Versioned).format)
        return msgspec.msgpack.decode(packed, type=Backup)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise UsageError(f"{name} is not a whole export of streamproc's state: {error}") from None


async def export_state(store: Store) -> Backup:
    """Return each shard's state as of one commit. This is safe while the system runs."""
    layout = await store.layout()
    if layout is None:
        raise ServiceError("there is no state here to export")
    shards = []
    for index in range(layout.shards):
        with patiently():
            stored = await store.peek(index)
            kept = [await store.records(index, stream) for stream in ("breaches", "audit")]
        if stored.progress is None or not stored.whole:
            raise ServiceError(f"the state of partition {index} is missing, in whole or in part")
        shards.append(ShardBackup(stored.progress, stored.entries, stored.outbox, *kept))
    # The backup has the state's own format, so that the release which wrote it can import it. That
    # is read last, since a newer worker may have started meanwhile.
    latest = await store.layout() or layout
    return Backup(latest.format, layout.transport, shards)


async def import_state(
    store: Store, transport: Transport, shards: Sequence[ShardBackup], *, keep_offsets: bool
) -> None:
    """Replace all state, in a new epoch. An input with no offset starts at its oldest message."""
    layout = await store.layout()
    old_shards = layout.shards if layout else 0
    await require_stopped(store, old_shards)
    checkpoints = [await transport.read_checkpoint(index) for index in range(transport.shards)]
    epochs = [checkpoint.epoch for checkpoint in checkpoints if checkpoint]
    epochs += [shard.progress.epoch for shard in shards]
    epoch = new_epoch(max(epochs))
    all_shards = max(old_shards, transport.shards)
    with patiently():
        # Until the true layout is stored, a worker refuses to start on this half-made state.
        await store.set_layout(_UNFINISHED, all_shards)
        for index in range(all_shards):
            await store.erase(index)
        try:
            await _write_shards(store, transport, shards, epoch, keep_offsets=keep_offsets)
        except (Fenced, StateLost):
            await store.set_layout(_UNFINISHED, all_shards)  # the first mark may be lost too
            raise ServiceError(_DISTURBED) from None
        await store.set_layout(transport.name, transport.shards)
        await _wait_for_replicas(store)


async def _write_shards(
    store: Store,
    transport: Transport,
    shards: Sequence[ShardBackup],
    epoch: int,
    *,
    keep_offsets: bool,
) -> None:
    """Commit each shard into an erased store. Raise StateLost if a failover undoes any step."""
    for index, shard in enumerate(shards):
        known = dict(shard.progress.offsets) if keep_offsets else {}
        starts = await transport.starts(transport.inputs(index))
        offsets = [(source, known.get(source, Offset(start))) for source, start in starts.items()]
        progress = Progress(epoch, offsets, replaying_before_ms=epoch)
        claim, _ = await store.claim(index)
        if claim.commit:
            raise StateLost
        commit = Commit(
            progress, shard.entries, shard.outbox, breaches=shard.breaches, audit=shard.audit
        )
        await store.commit(claim, commit)
    for index in range(len(shards)):
        written = await store.progress(index)
        if written is None or written.epoch != epoch:
            raise StateLost


async def _wait_for_replicas(store: Store) -> None:
    """Wait until every replica has what was written, since the topics cannot bring it back."""
    if not (replicas := await store.replicas()):
        return
    try:
        reached = await store.redis.wait(replicas, _REPLICAS_WAIT_MS)
        problem = f"only {reached} of {replicas} have it" if reached < replicas else None
    except ResponseError as error:
        problem = one_line(error)
    if problem:
        log.warning("A failover before the replicas have the new state would undo it: %s", problem)


async def rebuild_state(store: Store, transport: Transport) -> list[str]:
    """Drop all state, for workers to make again. Describe each input that has lost its start."""
    empty = [ShardBackup(Progress(0, [])) for _ in range(transport.shards)]
    await import_state(store, transport, empty, keep_offsets=False)
    gaps = [await missing_history(transport, n, has_run=True) for n in range(transport.shards)]
    return sorted(set(chain.from_iterable(gaps)))


async def resync_state(store: Store, transport: Transport) -> list[str]:
    """Move each input that cannot resume from its offset to where it can. Describe each move."""
    await store.check_layout(transport.name, transport.shards)
    await require_stopped(store, transport.shards)
    moves: dict[str, None] = {}
    for index in range(transport.shards):
        try:
            moves |= dict.fromkeys(await _resync_shard(store, transport, index))
        except (Fenced, StateLost):
            raise ServiceError(_DISTURBED) from None
    return list(moves)


async def _resync_shard(store: Store, transport: Transport, index: int) -> list[str]:
    claim, stored = await store.claim(index)
    if stored.progress is None or not stored.whole:
        return []
    offsets = dict(stored.progress.offsets)
    lost = await lost_offsets(transport, offsets)
    moves = []
    for source, problem in lost.items():
        # What survives of a truncated log has been applied. Its old ids are forgotten, so an old
        # command would take effect a second time.
        since_ms = max(0, offsets[source].last_arrival_ms - _CLOCK_SKEW_MS)
        offsets[source] = Offset(await transport.first_since(source, since_ms))
        if offsets[source].next == (await transport.starts([source]))[source]:
            moves.append(f"{problem}. It now goes on from its oldest message")
        else:
            moves.append(
                f"{problem}. It now goes on from offset {offsets[source].next}, since the "
                "messages before that arrived earlier than the last one that was applied"
            )
    if lost:
        stored.progress.offsets = list(offsets.items())
        await store.commit(claim, Commit(stored.progress, outbox=stored.outbox))
    return moves


async def require_stopped(store: Store, shards: int) -> None:
    """Refuse to go on if any shard is still committing."""
    before = [await store.commit_number(index) for index in range(shards)]
    await asyncio.sleep(_QUIET_S if any(before) else 0)
    if before != [await store.commit_number(index) for index in range(shards)]:
        raise ServiceError("the state is in use: stop every worker or serve on it first")
