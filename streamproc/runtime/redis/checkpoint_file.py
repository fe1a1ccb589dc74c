"""The file by which `serve` notices that Redis lost its state while it was stopped.

Workers keep their checkpoints in Kafka. `serve` has only Redis, so it notes in a small file how far
its state has come. The file is written after Redis, and so is never ahead of sound state.
"""

import asyncio
import hashlib
import logging
import os
from pathlib import Path

import msgspec
from msgspec import Struct

from streamproc.errors import ServiceError
from streamproc.runtime.redis.store import Store
from streamproc.runtime.tasks import cancelled
from streamproc.runtime.transport import Transport

log = logging.getLogger(__name__)

_UPDATE_EVERY_S = 0.25


class _Reached(Struct, frozen=True, order=True):
    """How far the state has come. Later state is greater."""

    epoch: int = 0
    accepted: int = 0  # how many messages the inputs have ever taken
    last_record_commit: int = 0


def checkpoint_path(store: Store, data: Path | None, config_file: Path | None) -> Path | None:
    """Return where the checkpoint of a store belongs, or None if there is no telling.

    That is the data folder if there is one, and else the user's folder for programs' state. There
    the name depends on the configuration's path too, since unrelated systems may use one address
    for Redis in turn.
    """
    identity = [store.namespace] if store.is_private else [store.namespace, store.address]
    if data:
        folder = data
    elif config_file:
        home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
        folder = Path(home, "streamproc")
        identity.append(str(config_file.absolute()))
    else:
        return None
    digest = hashlib.sha256(os.fsencode("\n".join(identity))).hexdigest()
    return folder / f"checkpoint-{digest[:12]}.json"


class CheckpointFile:
    """Keeps the file at `path` up to date with a store, and holds the store against it."""

    def __init__(self, path: Path, store: Store, transport: Transport) -> None:
        self._path = path
        self._store = store
        self._transport = transport
        self._noted = self._read()

    async def check(self) -> None:
        """Raise ServiceError if Redis has less than it had. Call this before any write."""
        found = await self._in_redis()
        if self._noted is None or (found is not None and found >= self._noted):
            return
        restore = (
            "Restore a backup with `streamproc state import`, and send what came after it again"
        )
        if found is None or not found.epoch:
            raise ServiceError(
                "the state in Redis was wiped while serve was stopped, so every position and "
                f"breach would be forgotten. {restore}. Or, to start afresh with no positions, "
                f"delete {self._path}"
            )
        raise ServiceError(
            "the state in Redis was rolled back while serve was stopped, so it lacks events that "
            f"were accepted. {restore}. Or, to go on from this older state, `state export` it and "
            "`state import --replace` that"
        )

    async def keep_up(self) -> None:
        """Update the file until cancelled."""
        while not cancelled():
            await asyncio.sleep(_UPDATE_EVERY_S)
            await self.update()

    async def update(self) -> None:
        """Note how far the state has come. State that has gone back leaves the file as it is."""
        with self._transport.failures.tolerating("keeping the checkpoint", "Redis"):
            found = await self._in_redis()
            if found is not None and (self._noted is None or found > self._noted):
                self._write(found)

    async def restart(self) -> None:
        """Note the state as it is, whatever came before: an operator has replaced it."""
        self._noted = None
        await self.update()

    async def _in_redis(self) -> _Reached | None:
        if await self._store.layout() is None:
            return None
        progress = await self._store.progress(0)
        ends = await self._transport.ends(self._transport.inputs(0))
        if progress is None:
            return _Reached(accepted=sum(ends.values()))
        return _Reached(progress.epoch, sum(ends.values()), progress.last_record_commit)

    def _read(self) -> _Reached | None:
        try:
            return msgspec.json.decode(self._path.read_bytes(), type=_Reached)
        except msgspec.DecodeError:
            # A loss of power can leave the file empty. It still shows that there was state.
            return _Reached()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            log.warning(
                "Cannot read %s: %s. If Redis lost the state while serve was stopped, that goes "
                "unnoticed",
                *(self._path, error.strerror),
            )
            return None

    def _write(self, reached: _Reached) -> None:
        partial = self._path.with_suffix(".partial")
        try:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            partial.write_bytes(msgspec.json.encode(reached))
            partial.replace(self._path)
        except OSError as error:
            self._transport.failures.note(
                "keeping the checkpoint",
                f"cannot write {self._path}: {error.strerror}. If Redis loses the state while "
                "serve is stopped, that will not be noticed. Give --data a folder that can be "
                "written",
            )
        else:
            self._transport.failures.clear("keeping the checkpoint")
            self._noted = reached
