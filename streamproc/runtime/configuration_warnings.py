"""Keeps a running service's warnings about its configuration current, beside the shard loop."""

import asyncio
import logging
from collections import Counter
from itertools import islice

import msgspec

from streamproc.inputs.configuration_watch import MAX_WARNINGS, ConfigurationWatch
from streamproc.messages.fields import root_of
from streamproc.messages.records import Snapshot
from streamproc.runtime.shards.loop import ShardLoop
from streamproc.runtime.tasks import cancelled
from streamproc.runtime.topics import partition_of

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 1.0
_SUSPECTS_AT_A_LOOK = 500
# Another worker's book is judged by its snapshot, which can be a second or two old.
_LOOKS_AT_A_SNAPSHOT = 3
_MAX_LOGGED = 200


async def watch_configuration(loop: ShardLoop) -> None:
    """Keep `loop.warnings` current until cancelled, and log each warning once."""
    watch = ConfigurationWatch(loop.config)
    logged: set[str] = set()
    looks_while_empty: Counter[str] = Counter()
    while not cancelled():
        if not loop.shards:  # the state may answer a warning, such as one of an asset with no rate
            loop.warnings.clear()
            await asyncio.sleep(_LOOK_EVERY_S / 10)
            continue
        for _ in watch.look([shard.engine for shard in loop.shards.values()]):
            await asyncio.sleep(0)
        with loop.failures.tolerating("checking the configuration"):
            loop.warnings[:] = watch.warnings(await _empty_suspects(loop, watch, looks_while_empty))
        for warning in loop.warnings:
            if warning not in logged and len(logged) < _MAX_LOGGED:
                logged.add(warning)
                log.warning("%s", warning)
        await asyncio.sleep(_LOOK_EVERY_S)


async def _empty_suspects(
    loop: ShardLoop, watch: ConfigurationWatch, looks_while_empty: Counter[str]
) -> list[str]:
    """Return the first suspects that have no positions, and drop those that turn out to have."""
    empty: list[str] = []
    for book in list(islice(watch.suspects, _SUSPECTS_AT_A_LOOK)):
        index = partition_of(root_of(book), loop.transport.shards)
        if shard := loop.shards.get(index):
            has_positions, is_sure = shard.engine.has_positions(book), True
        elif stored := await loop.store.snapshot(index, book):
            snapshot = msgspec.json.decode(stored, type=Snapshot)
            looks_while_empty[book] += 1
            has_positions = bool(snapshot.balances or snapshot.forwards)
            is_sure = looks_while_empty[book] >= _LOOKS_AT_A_SNAPSHOT
        else:
            continue  # its owner has not opened it yet
        if has_positions:
            del watch.suspects[book]
        elif is_sure:
            empty.append(book)
        if len(empty) > MAX_WARNINGS:
            break
    return empty
