"""The routes, and the server that they run in."""

import os
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import partial

from aiohttp import web
from aiohttp.typedefs import Handler
from msgspec import Raw
from prometheus_client import generate_latest

from streamproc.errors import ServiceError
from streamproc.events import root_of
from streamproc.runtime.loop import OUTAGES, ShardLoop
from streamproc.runtime.topics import partition_of
from streamproc.web.feeds import Subscribers, list_records
from streamproc.web.guard import Guard, Right
from streamproc.web.ingest import MAX_REQUEST_BYTES, post_events
from streamproc.web.replies import HttpError, json_reply

Route = Callable[[ShardLoop, web.Request], Awaitable[web.StreamResponse]]

_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}


def routes() -> list[tuple[str, str, Right | None, Route]]:
    return [
        ("POST", "/v1/events", "events", post_events),
        ("GET", "/v1/books", "read", _books),
        ("GET", "/v1/books/{book:.+}", "read", _book),
        ("GET", "/v1/breaches", "read", partial(list_records, "breaches")),
        ("GET", "/v1/breaches/stream", "read", Subscribers().stream),
        ("GET", "/v1/dead-letters", "read", partial(list_records, "dead-letters")),
        ("GET", "/metrics", "read", _metrics),
        ("GET", "/healthz", None, _health),
        ("GET", "/readyz", None, _readiness),
    ]


@asynccontextmanager
async def serving(loop: ShardLoop, guard: Guard, host: str, port: int) -> AsyncIterator[str]:
    """Listen, and yield the address."""
    app = web.Application(middlewares=[_errors_as_json], client_max_size=MAX_REQUEST_BYTES)
    app.on_response_prepare.append(_add_headers)
    for method, path, right, route in routes():
        app.router.add_route(method, path, _guarded(loop, guard, right, route))
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise ServiceError(f"cannot listen on {host}:{port}: {reason}") from None
        yield f"http://{f'[{host}]' if ':' in host else host}:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()


def _guarded(loop: ShardLoop, guard: Guard, right: Right | None, route: Route) -> Handler:
    async def handle(request: web.Request) -> web.StreamResponse:
        guard.admit(request, right)
        return await route(loop, request)

    return handle


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except HttpError as error:
        return json_reply({"error": str(error)}, error.status, error.headers)
    except web.HTTPClientError as error:
        return json_reply({"error": error.text}, error.status)
    except web.RequestPayloadError:
        return json_reply({"error": "the body cannot be decoded as its headers say"}, 400)
    except OUTAGES:
        message = "Redis or Kafka is not answering: try again. Sending an event twice is safe"
        return json_reply({"error": message}, 503, {"Retry-After": "1"})


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)


async def _books(loop: ShardLoop, request: web.Request) -> web.Response:
    snapshots = await loop.store.snapshots(loop.transport.shards)
    return json_reply([Raw(snapshot) for snapshot in snapshots.values()])


async def _book(loop: ShardLoop, request: web.Request) -> web.Response:
    name = request.match_info["book"].encode(errors="replace").decode()
    snapshot = await loop.store.snapshot(partition_of(root_of(name), loop.transport.shards), name)
    if snapshot is None:
        raise HttpError(404, f"there is no book {name!r}")
    return json_reply(Raw(snapshot))


async def _metrics(loop: ShardLoop, request: web.Request) -> web.Response:
    headers = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
    return web.Response(body=generate_latest(loop.metrics.registry), headers=headers)


async def _health(loop: ShardLoop, request: web.Request) -> web.Response:
    return _probe(None if loop.watchdog.healthy else "no progress: see the log")


async def _readiness(loop: ShardLoop, request: web.Request) -> web.Response:
    return _probe(loop.unready)


def _probe(problem: str | None) -> web.Response:
    return json_reply({"status": problem or "ok"}, 503 if problem else 200)
