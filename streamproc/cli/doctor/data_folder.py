"""Reaches the state in a data folder without changing the folder."""

import os
import shutil
import socket
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from urllib.parse import quote

from streamproc.errors import UsageError
from streamproc.runtime.redis.local_server import local_redis


@asynccontextmanager
async def redis_of(folder: Path) -> AsyncIterator[str]:
    """Yield the URL of the Redis that runs in a folder, or else of one that runs on a copy.

    A Redis in the folder itself would write to its files, and keep a starting `serve` out.
    """
    _require_usable(folder)
    with tempfile.TemporaryDirectory(prefix="streamproc-") as temporary:
        # A socket's path has a short limit, so a deep folder is reached through a link.
        link, copy = Path(temporary, "running.sock"), Path(temporary, "copy")
        link.symlink_to(folder.resolve() / "redis.sock")
        if _is_listening(link):
            yield f"unix://{quote(str(link))}"
            return
        if (files := folder / "appendonlydir").exists():
            shutil.copytree(files, copy / files.name)
        async with local_redis(copy) as url:
            yield url


def _require_usable(folder: Path) -> None:
    """Refuse a folder that `serve` could neither use nor make."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise UsageError(f"cannot use {folder} as a data folder: {nearest} is not a folder")
    if not os.access(nearest, os.R_OK | os.W_OK | os.X_OK):
        raise UsageError(f"cannot use {folder} as a data folder: this user may not write {nearest}")


def _is_listening(path: Path) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(5)
        return probe.connect_ex(str(path)) == 0
