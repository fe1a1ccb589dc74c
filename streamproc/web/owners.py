"""Passes a request on to the worker that owns a shard."""

from collections.abc import AsyncIterator

import aiohttp
from aiohttp import web

from streamproc.runtime.failures import OUTAGES
from streamproc.runtime.shards.loop import ShardLoop

_SESSION = web.AppKey("session", aiohttp.ClientSession)
# Marks a request as passed on, for which shard. It is never passed on twice.
_SHARD_HEADER = "X-Streamproc-Partition"
_TIMEOUT = aiohttp.ClientTimeout(total=3)


async def peers(app: web.Application) -> AsyncIterator[None]:
    async with aiohttp.ClientSession(timeout=_TIMEOUT) as app[_SESSION]:
        yield


def shards_asked(loop: ShardLoop, request: web.Request) -> list[int]:
    """All of them, unless another worker is asking about one."""
    every = range(loop.transport.shards)
    return [index for index in every if request.headers.get(_SHARD_HEADER) in (None, str(index))]


async def ask_owner(loop: ShardLoop, request: web.Request, shard: int) -> bytes | None:
    """The owner's answer to this same request; None if there is none to be had now."""
    if _SHARD_HEADER in request.headers:
        return None
    headers = {_SHARD_HEADER: str(shard), "Content-Type": "application/json"}
    if "Authorization" in request.headers:
        headers["Authorization"] = request.headers["Authorization"]
    try:
        url, body = await loop.store.owner_url(shard), await request.read()
        if not url or url == loop.store.own_url:
            return None
        asking = request.app[_SESSION].request(
            request.method,
            url + request.raw_path,
            data=body,
            headers=headers,
            allow_redirects=False,
        )
        async with asking as reply:
            return await reply.read() if reply.status == 200 else None
    except (aiohttp.ClientError, *OUTAGES):
        return None
