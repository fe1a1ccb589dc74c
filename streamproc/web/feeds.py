"""The routes that list records from a cursor, and stream them."""

import asyncio
import logging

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
from streamproc.web.failed_requests import outage_error, watching
from streamproc.web.replies import HttpError, json_reply

log = logging.getLogger(__name__)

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
        after = request.headers.get("Last-Event-ID") or request.query.get("after", "")
        page = await _page(loop, "breaches", after, _PAGE)
        if self._count >= _MAX_SUBSCRIBERS:
            message = f"there are already {_MAX_SUBSCRIBERS} subscribers"
            raise HttpError(429, message, {"Retry-After": "1"})
        headers = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        response = web.StreamResponse(headers=headers)
        self._count += 1
        try:
            with (
                loop.metrics.subscribers.track_inprogress(),
                watching(loop.failures, "an open stream"),
            ):
                await _follow(loop, request, response, page)
        except HttpError as error:
            # It is too late for a status. The subscriber comes back with its cursor, and is told.
            if request.transport:
                log.info("Cut off a subscriber: %s", error)
                request.transport.abort()
        finally:
            self._count -= 1
        return response


async def _follow(
    loop: ShardLoop, request: web.Request, response: web.StreamResponse, page: Page
) -> None:
    """Send the page and the records after it, until the subscriber or the process goes."""
    await _send(request, response, _events(page, b"retry: 1000"))
    quiet_s = 0.0
    while request.transport and not loop.stopping:
        news = loop.news.next()
        try:
            with loop.failures.watching("streaming records"):
                page = await _page(loop, "breaches", page.next, _PAGE)
        except OUTAGES as error:
            raise outage_error(error) from None
        if page.items:
            await _send(request, response, _events(page))
            quiet_s = 0.0
        elif quiet_s >= _KEEP_ALIVE_S:
            await _send(request, response, _events(page, b": still here"))
            quiet_s = 0.0
        else:
            await wait_for(news, _POLL_S)
            quiet_s += _POLL_S


def _events(page: Page, first_line: bytes = b"") -> bytes:
    """Return a page as server-sent events, after `first_line` if there is one.

    An empty page gives its cursor as an `id` with no data. A browser raises no event for that, but
    resumes from it, where it would otherwise ask for `latest` again and miss what came meanwhile.
    """
    if not page.items:
        return b"%s\nid: %s\n\n" % (first_line, page.next.encode())
    events = [b"id: %s\ndata: %s\n\n" % (at.encode(), record) for at, record in page.items]
    return b"".join([first_line + b"\n\n", *events] if first_line else events)


async def _send(request: web.Request, response: web.StreamResponse, events: bytes) -> None:
    """Write to a subscriber. If it is slow or gone, that is no failure of this process."""
    try:
        async with asyncio.timeout(_SLOW_SUBSCRIBER_S):
            await response.prepare(request)
            await response.write(events)
    except TimeoutError:
        raise HttpError(408, f"it read nothing for {_SLOW_SUBSCRIBER_S} s") from None
    except OSError:
        raise HttpError(400, "it has closed the connection") from None


async def _page(loop: ShardLoop, stream: Stream, after: str, limit: int) -> Page:
    try:
        return await read_page(loop.store, loop.transport.shards, stream, after, limit)
    except BadCursor:
        raise HttpError(400, "after must be a cursor that this route gave, or `latest`") from None
    except ExpiredCursor:
        message = "records after this cursor are no longer kept: read the books, and start afresh"
        raise HttpError(410, message) from None
