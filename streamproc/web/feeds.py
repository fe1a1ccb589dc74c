"""The routes that list records from a cursor, and stream them."""

import asyncio

from aiohttp import web
from msgspec import Raw

from streamproc.runtime.failures import OUTAGES
from streamproc.runtime.redis.records import (
    BadCursor,
    ExpiredCursor,
    Page,
    Stream,
    read_latest,
    read_page,
)
from streamproc.runtime.shards.loop import ShardLoop
from streamproc.runtime.tasks import wait_for
from streamproc.web.replies import HttpError, json_reply

_PAGE = 1000
_LATEST = 50
_MAX_SUBSCRIBERS = 256
_SLOW_SUBSCRIBER_S = 10
_KEEP_ALIVE_S = 10
# Records of shards on other workers come with no signal.
_POLL_S = 0.2


async def list_records(stream: Stream, loop: ShardLoop, request: web.Request) -> web.Response:
    limit = request.query.get("limit", str(_PAGE))
    if not (limit.isascii() and limit.isdecimal() and len(limit) < 9 and int(limit)):
        raise HttpError(400, "limit must be a whole number above 0")
    return _reply(await _page(loop, stream, request.query.get("after", ""), min(int(limit), _PAGE)))


async def list_latest(loop: ShardLoop, request: web.Request) -> web.Response:
    return _reply(await read_latest(loop.store, loop.transport.shards, "breaches", _LATEST))


def _reply(page: Page) -> web.Response:
    return json_reply({"items": [Raw(record) for _, record in page.items], "next": page.next})


class Subscribers:
    """Each reads Redis from its own cursor, so a slow one holds up nothing and costs no buffer."""

    def __init__(self) -> None:
        self._count = 0

    async def stream(self, loop: ShardLoop, request: web.Request) -> web.StreamResponse:
        if self._count >= _MAX_SUBSCRIBERS:
            raise HttpError(429, f"there are already {_MAX_SUBSCRIBERS} subscribers")
        after = request.headers.get("Last-Event-ID") or request.query.get("after", "")
        page = await _page(loop, "breaches", after, _PAGE)
        headers = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        response = web.StreamResponse(headers=headers)
        self._count += 1
        try:
            with loop.metrics.subscribers.track_inprogress():
                await response.prepare(request)
                await _follow(loop, response, page)
        except (HttpError, *OUTAGES):
            # Slow, gone, or behind what is kept. It comes back with its cursor, and is told.
            if request.transport:
                request.transport.abort()
        finally:
            self._count -= 1
        return response


async def _follow(loop: ShardLoop, response: web.StreamResponse, page: Page) -> None:
    await response.write(b"retry: 1000\n\n")
    quiet_s = 0.0
    while not loop.stopping:
        if page.items or quiet_s >= _KEEP_ALIVE_S:
            events = [b"id: %s\ndata: %s\n\n" % (at.encode(), record) for at, record in page.items]
            async with asyncio.timeout(_SLOW_SUBSCRIBER_S):
                await response.write(b"".join(events) or b": still here\n\n")
            quiet_s = 0.0
        news = loop.news.next()
        page = await _page(loop, "breaches", page.next, _PAGE)
        if not page.items:
            await wait_for(news, _POLL_S)
            quiet_s += _POLL_S


async def _page(loop: ShardLoop, stream: Stream, after: str, limit: int) -> Page:
    try:
        return await read_page(loop.store, loop.transport.shards, stream, after, limit)
    except BadCursor:
        raise HttpError(400, "after must be a cursor that this route gave, or `latest`") from None
    except ExpiredCursor:
        message = "records after this cursor are no longer kept: read the books, and start afresh"
        raise HttpError(410, message) from None
