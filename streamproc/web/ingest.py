"""`POST /v1/events`."""

import codecs
import re
from itertools import islice

import msgspec
from aiohttp import web

from streamproc.errors import DECODE_ERRORS
from streamproc.runtime.failures import OUTAGES
from streamproc.runtime.shards.loop import ShardLoop
from streamproc.runtime.topics import Addressed, address
from streamproc.runtime.transport import BacklogFull
from streamproc.web.failed_requests import outage_error
from streamproc.web.replies import HttpError, json_reply, read_bytes

MAX_REQUEST_BYTES = 16 * 2**20
_MAX_EVENTS = 100_000
LINES_TYPES = ("application/x-ndjson", "application/jsonl", "application/x-jsonlines")


async def post_events(loop: ShardLoop, request: web.Request) -> web.Response:
    if (request.content_length or 0) > MAX_REQUEST_BYTES:
        raise HttpError(413, f"a request has at most {MAX_REQUEST_BYTES} bytes")
    payloads = _split(await read_bytes(request), lines=request.content_type in LINES_TYPES)
    if len(payloads) > _MAX_EVENTS:
        raise HttpError(413, f"a request has at most {_MAX_EVENTS} events")
    await append(loop, [address(payload) for payload in payloads])
    return json_reply({"accepted": len(payloads)}, 202)


async def append(loop: ShardLoop, messages: list[Addressed]) -> None:
    """Store inputs, or raise the HttpError that says why they may not have been."""
    try:
        # Ticks may be getting through while position changes are not.
        topic = min((message.topic for message in messages), default=None)
        with loop.failures.watching("taking events", topic):
            await loop.transport.append(messages)
        loop.failures.clear("queueing events")
    except BacklogFull:
        loop.failures.note("queueing events", "the input has reached [service] input_backlog_mb")
        message = "the input is full, and none of this was taken: send it again"
        raise HttpError(429, message, {"Retry-After": "1"}) from None
    except OUTAGES as error:
        raise outage_error(error) from None


def _split(body: bytes, *, lines: bool) -> list[bytes]:
    """The messages of an object, an array or JSON Lines. A bad one becomes a dead letter, but a
    body with nothing that can be read is the sender's to mend."""
    body = body.removeprefix(codecs.BOM_UTF8).strip()
    try:
        if body.startswith(b"["):
            # Items take far more memory than bytes, so they are counted roughly first.
            if body.count(b",") > 20 * _MAX_EVENTS:
                raise HttpError(413, f"a request has at most {_MAX_EVENTS} events")
            items = msgspec.json.decode(body, type=list[msgspec.Raw])
            return [bytes(each) for each in items[: _MAX_EVENTS + 1]]
        return [bytes(msgspec.json.decode(body, type=msgspec.Raw))]
    except DECODE_ERRORS as error:
        problem = str(error)
    found = islice(re.finditer(rb"\S[^\n]*", body), _MAX_EVENTS + 1)
    payloads = [line[0].rstrip() for line in found]
    if payloads and (lines or (not body.startswith(b"[") and any(map(_is_object, payloads)))):
        return payloads
    raise HttpError(400, f"the body is not a JSON object, an array or JSON Lines: {problem}")


def _is_object(payload: bytes) -> bool:
    try:
        return bytes(msgspec.json.decode(payload, type=msgspec.Raw)).startswith(b"{")
    except DECODE_ERRORS:
        return False
