"""Opens a shard. A first start, a restart and a takeover are this one path."""

import logging
import time
import zlib
from collections.abc import Callable, Mapping

from streamproc.config import Config
from streamproc.engine import Engine, state
from streamproc.errors import ServiceError
from streamproc.market.history import History
from streamproc.messages.batch import Source
from streamproc.runtime.redis.store import Progress, Store
from streamproc.runtime.shards.shard import Shard
from streamproc.runtime.topics import partition_of
from streamproc.runtime.transport import Place, Transport, Witness

log = logging.getLogger(__name__)

_RESTORE = "Restore a backup with `streamproc state import`"
_REBUILD = f"{_RESTORE}, or start from what the topics still hold with `streamproc state rebuild`"


async def open_shard(
    index: int,
    config: Config,
    store: Store,
    transport: Transport,
    history: Callable[[], History],
    seen: Witness | None,
) -> Shard:
    """Claim a shard, make sure that its state fits its inputs, and send what it still owes."""
    await store.check_layout(transport.name, transport.shards)
    # Asked before the claim: a worker that is cut off from Kafka must not fence out a sound one.
    seen = max(filter(None, (seen, await transport.witness(index))), default=None)
    claim, stored = await store.claim(index)
    starts = await transport.starts(transport.inputs(index))
    if not stored.whole:
        raise ServiceError(f"Redis has lost a part of the state of partition {index}. {_REBUILD}")
    await transport.publish(stored.outbox)
    await store.trim(claim)

    progress = stored.progress or _first_progress(index, transport, starts, seen)
    places = dict(progress.places)
    for problem in (await lost_places(transport, places)).values():
        raise ServiceError(
            f"{problem}. To go on from its oldest message, and do without any that are lost, "
            "run `streamproc state resync`"
        )
    progress.places = [(source, places.get(source, Place(at))) for source, at in starts.items()]
    rolled_back = seen is not None and seen > Witness(progress.epoch, claim.commit)
    if seen and rolled_back:
        _renew(index, progress, seen, transport)
    saver = load_engine(index, transport.shards, config, stored.entries, progress.epoch, history)
    _warn_of_overrides(saver.engine)
    return Shard(claim, progress, saver, transport.topics)


async def lost_places(transport: Transport, places: Mapping[Source, Place]) -> dict[Source, str]:
    """The inputs that cannot go on from their places, each with the reason."""
    starts, ends = await transport.starts(list(places)), await transport.ends(list(places))
    lost = {}
    for source, place in places.items():
        if problem := outside_log(source, place.offset, starts[source], ends[source]):
            lost[source] = problem
        elif place.last_offset >= starts[source]:
            fetch = await transport.fetch(source, place.last_offset)
            found = dict(zip(fetch.offsets, fetch.payloads, strict=True)).get(place.last_offset)
            if found is not None and zlib.crc32(found) != place.last_checksum:
                lost[source] = (
                    f"{describe(source)} has another message at offset {place.last_offset} than "
                    "the one applied: the topic was recreated"
                )
    return lost


def outside_log(source: Source, offset: int, start: int, end: int) -> str | None:
    if offset < start:
        return (
            f"{describe(source)} starts at offset {start}, but the state stops at {offset}: "
            "messages were deleted before they were read"
        )
    if offset > end:
        return (
            f"{describe(source)} ends at offset {end}, but the state has read to {offset}: "
            "the topic was recreated or truncated"
        )
    return None


def describe(source: Source) -> str:
    return f"{source.name} partition {source.partition}"


def new_epoch(after: int = 0) -> int:
    return max(time.time_ns() // 1_000_000, after + 1)


def _warn_of_overrides(engine: Engine) -> None:
    """Someone who has just edited the file may not know that it is not what holds."""
    for limits in engine.portfolio.enforcer.limits:
        for name, override in limits.standing.overrides.items():
            log.warning(
                "%s of %r is %s as set by %r, whatever the configuration says: "
                "`streamproc limits clear` ends that",
                *(name, limits.book.name, f"{override.threshold:,.0f}", override.by),
            )


def _first_progress(
    index: int, transport: Transport, starts: Mapping[Source, int], seen: Witness | None
) -> Progress:
    """With no state, the inputs must reach back far enough to make it."""
    for source, start in starts.items():
        # A first start may join ticks that have long been flowing: it has no P&L to get wrong.
        if start and (seen or source.name != transport.topics.ticks):
            raise ServiceError(
                f"Redis has no state for partition {index}, and {describe(source)} no longer has "
                f"its first {start:,} messages, so balances or P&L would be wrong. {_REBUILD}"
            )
    return Progress(0 if seen else new_epoch(), [])


def _renew(index: int, progress: Progress, seen: Witness, transport: Transport) -> None:
    """Records that were published are missing from the state. Say them again, in a new epoch."""
    loss = "wiped" if not progress.epoch else "rolled back"
    if not transport.shared:
        raise ServiceError(f"the state in Redis was {loss}, and its inputs with it. {_RESTORE}")
    log.warning(
        "The state of partition %d in Redis was %s: rebuilding it from the topics, in a new epoch",
        index,
        loss,
    )
    progress.epoch = progress.replaying_before_ms = new_epoch(seen.epoch)
    progress.announced = 0


def load_engine(
    index: int,
    shards: int,
    config: Config,
    entries: Mapping[str, bytes],
    epoch: int,
    history: Callable[[], History],
) -> state.Saver:
    def owns(root: str) -> bool:
        return partition_of(root, shards) == index

    if entries:
        return state.load(config, entries, owns, epoch, history)
    return state.Saver(Engine(config, epoch=epoch, history=history(), owns=owns))
