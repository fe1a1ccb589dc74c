"""`streamproc state`: export, import, resync and rebuild.

Those that write refuse the servers that a worker would refuse, before they drop anything. An export
takes any, since it is how state is saved from a server that is unfit.
"""

import asyncio
import gzip
import os
import tempfile
import zlib
from collections.abc import Coroutine
from pathlib import Path
from typing import Any

import msgspec

from streamproc.cli.logs import start_logging
from streamproc.cli.service.run import Servers
from streamproc.errors import UsageError
from streamproc.files.configuration import read_config
from streamproc.runtime.fitness_watch import require_fit
from streamproc.runtime.redis import backup
from streamproc.runtime.redis.repartition import repartition
from streamproc.runtime.redis.store import Store
from streamproc.runtime.shards.recovery import lost_offsets

__all__ = ["Servers", "export_to", "import_from", "rebuild", "resync", "run"]


def run(command: Coroutine[Any, Any, None]) -> None:
    start_logging()
    asyncio.run(command)


async def export_to(file: Path, servers: Servers) -> None:
    if servers.redis_url is None and servers.data and not servers.data.is_dir():
        raise UsageError(f"there is no data folder {servers.data}")
    async with servers.open(visit=True) as (store, _):
        exported = await backup.export_state(store)
    _write(file, msgspec.msgpack.encode(exported))
    print(f"Exported to {file}. Books: {exported.books:,}. Partitions: {len(exported.shards)}.")


async def import_from(
    file: Path, servers: Servers, config_file: Path | None, *, replace: bool
) -> None:
    exported = backup.decode_backup(_read(file), str(file))
    config = read_config(config_file) if config_file else None
    async with servers.open(config) as (store, transport):
        await require_fit(store, transport)
        await _require_room(store, replace=replace)
        shards = exported.shards
        if len(shards) != transport.shards:
            if config is None:
                change = f"from {len(shards)} partitions to {transport.shards}"
                raise UsageError(f"going {change} needs --config; workers also need --kafka")
            shards = await repartition(shards, config, transport)
        # Inputs in Redis are not part of an export, so their offsets mean nothing here.
        keep_offsets = transport.shared and exported.transport == transport.name
        await backup.import_state(store, transport, shards, keep_offsets=keep_offsets)
        if checkpoint := servers.checkpoint_file(store, transport, config_file):
            await checkpoint.restart()
        print(f"Imported. Books: {exported.books:,}. Partitions: {transport.shards}.")
        for index in range(transport.shards):
            progress = await store.progress(index)
            if progress and await lost_offsets(transport, dict(progress.offsets)):
                print("Some of its offsets are not in these topics: run `streamproc state resync`.")
                break


async def resync(servers: Servers) -> None:
    async with servers.open() as (store, transport):
        await require_fit(store, transport)
        moves = await backup.resync_state(store, transport)
    for move in moves:
        print(f"{move}.")
    if not moves:
        print("Every input can go on from its stored offset: nothing was changed.")


async def rebuild(servers: Servers, *, replace: bool) -> None:
    async with servers.open() as (store, transport):
        await require_fit(store, transport)
        await _require_room(store, replace=replace)
        gaps = await backup.rebuild_state(store, transport)
    for gap in gaps:
        print(f"{gap}: check the balances and P&L that come out.")
    print("Start the workers: they will rebuild the state from the topics, in a new epoch.")


async def _require_room(store: Store, *, replace: bool) -> None:
    layout = await store.layout()
    for index in range(layout.shards if layout and not replace else 0):
        if await store.redis.exists(store.key(index, "state")):
            raise UsageError("there is state here already. Export it, and then give --replace")


def _read(file: Path) -> bytes:
    try:
        return gzip.decompress(file.read_bytes())  # gzip's checksum shows a damaged file
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise UsageError(f"{file} is not a whole export of streamproc's state") from None
    except OSError as error:
        raise UsageError(f"cannot read {file}: {error.strerror}") from None


def _write(file: Path, content: bytes) -> None:
    """An earlier backup of that name is replaced only by a whole one."""
    try:
        with tempfile.NamedTemporaryFile(dir=file.parent, delete=False) as partial:
            partial.write(gzip.compress(content, compresslevel=3))
            partial.flush()
            os.fsync(partial.fileno())
        Path(partial.name).replace(file)
    except OSError as error:
        raise UsageError(f"cannot write {file}: {error.strerror}") from None
