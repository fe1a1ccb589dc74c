"""The HTTP server."""

import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.typedefs import Handler

from streamproc.errors import ServiceError
from streamproc.runtime.shards.loop import ShardLoop
from streamproc.web.failed_requests import watching
from streamproc.web.gate import GATE, Gate
from streamproc.web.ingest import MAX_REQUEST_BYTES
from streamproc.web.openapi import Route
from streamproc.web.owners import peers, refuse_if_misdirected
from streamproc.web.replies import HttpError, json_reply
from streamproc.web.routes import routes

# Trusted types make the browser refuse to read any string as markup, whatever the page's code does.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'"
)
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": _POLICY,
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@asynccontextmanager
async def serving(loop: ShardLoop, gate: Gate, host: str, port: int) -> AsyncIterator[str]:
    """Listen, and yield the address."""
    app = web.Application(middlewares=[_errors_as_json], client_max_size=MAX_REQUEST_BYTES)
    app.on_response_prepare.append(_add_headers)
    app[GATE] = gate
    app.cleanup_ctx.append(peers)
    for route in routes():
        path = route.path.replace("{book}", "{book:.+}")
        app.router.add_route(route.method, path, _guarded(loop, gate, route))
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


def _guarded(loop: ShardLoop, gate: Gate, route: Route) -> Handler:
    async def handle(request: web.Request) -> web.StreamResponse:
        with watching(loop.failures, f"{route.method} {route.path}"):
            gate.admit(request, route.rights)
            refuse_if_misdirected(loop, request)
            return await route.answer(loop, request)

    return handle


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except HttpError as error:
        return json_reply({"error": str(error)}, error.status, error.headers)
    except web.HTTPMethodNotAllowed as error:
        return json_reply({"error": error.text}, error.status, {"Allow": error.headers["Allow"]})
    except web.HTTPClientError as error:
        return json_reply({"error": error.text}, error.status)


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
