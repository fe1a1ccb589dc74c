"""JSON in requests and replies, good and bad."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import msgspec
from aiohttp import web
from aiohttp.http import HttpProcessingError

from streamproc.errors import DECODE_ERRORS, Refusal, UsageError
from streamproc.messages.records import encode

_MAX_BODY_BYTES = 65_536


class HttpError(Exception):
    """Becomes `{"error": message}` with this status."""

    def __init__(self, status: int, message: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.headers = headers


def json_reply(
    body: object, status: int = 200, headers: dict[str, str] | None = None
) -> web.Response:
    return web.Response(
        body=encode(body), status=status, headers=headers, content_type="application/json"
    )


async def read_bytes(request: web.Request) -> bytes:
    """Return a request's body. One that is garbled or cut short is the caller's fault."""
    try:
        return await request.read()
    except (web.RequestPayloadError, HttpProcessingError):
        raise HttpError(400, "the body cannot be decoded as its headers say") from None
    except OSError:
        raise HttpError(400, "the connection ended before the body did") from None


async def read_body(request: web.Request, kind: Any, **defaults: str) -> Any:
    """A small JSON body as `kind`. The error for a bad one names the field."""
    too_large = HttpError(413, f"this route takes at most {_MAX_BODY_BYTES} bytes")
    if (request.content_length or 0) > _MAX_BODY_BYTES:
        raise too_large
    try:
        body = await read_bytes(request)
        if len(body) > _MAX_BODY_BYTES:  # it came in chunks, with no length
            raise too_large
        if defaults:
            body = encode(defaults | msgspec.json.decode(body, type=dict[str, msgspec.Raw]))
        return msgspec.json.decode(body, type=kind)
    except DECODE_ERRORS as error:
        raise HttpError(400, str(error).replace("`$.", "`")[:500]) from None


@contextmanager
def blaming(field: str) -> Iterator[None]:
    try:
        yield
    except (Refusal, UsageError) as error:
        raise HttpError(400, f"`{field}`: {error}") from None
