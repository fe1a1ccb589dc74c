"""Passes a request on to the worker that owns a shard."""

import time
from collections.abc import AsyncIterator

import aiohttp
import msgspec
from aiohttp import web

from streamproc.errors import DECODE_ERRORS
from streamproc.runtime.failures import OUTAGES, describe
from streamproc.runtime.ownership import (
    CLAIM_HEADER,
    MISDIRECTED,
    SHARD_HEADER,
    Owner,
    read_owner,
)
from streamproc.runtime.shards.loop import ShardLoop
from streamproc.web.replies import HttpError, read_bytes

_SESSION = web.AppKey("session", aiohttp.ClientSession)
_TIMEOUT = aiohttp.ClientTimeout(total=3)
# The statuses with which an owner refuses what the caller has asked, whoever passes it on.
_CALLERS_FAULTS = (400, 413, 415, 422)
_CHECK_ADDRESS = (
    "If that worker is running, give it an --advertise URL at which this one can reach it"
)


class _NoAnswer(Exception):
    """The owner's answer is not to be had. The message has the cause and the remedy."""


class _ErrorReply(msgspec.Struct):
    error: str


async def peers(app: web.Application) -> AsyncIterator[None]:
    """Keep connections to the other workers, for as long as the server runs."""
    async with aiohttp.ClientSession(timeout=_TIMEOUT) as app[_SESSION]:
        yield


def refuse_if_misdirected(loop: ShardLoop, request: web.Request) -> None:
    """Refuse a request that was passed on for an owner which is not this process.

    The claim tells the owner from one that it has replaced, and from a worker of another system
    that has come to listen at its address. A worker of an older release names no claim.
    """
    if SHARD_HEADER not in request.headers:
        return
    tokens = {str(index): shard.claim.token for index, shard in loop.shards.items()}
    token = tokens.get(request.headers[SHARD_HEADER])
    if token is None or request.headers.get(CLAIM_HEADER, token) != token:
        raise HttpError(MISDIRECTED, "this process does not own that partition")


def shards_asked(loop: ShardLoop, request: web.Request) -> list[int]:
    """Return all of the shards, unless another worker is asking about one."""
    every = range(loop.transport.shards)
    return [index for index in every if request.headers.get(SHARD_HEADER) in (None, str(index))]


async def ask_owner(loop: ShardLoop, request: web.Request, shard: int) -> bytes | None:
    """Return the owner's answer to this same request, or None if there is none to be had now.

    A request is never passed on twice. If the owner finds fault with it, that is raised.
    """
    if SHARD_HEADER in request.headers or shard in loop.shards or not loop.transport.shared:
        return None
    body, began_s = await read_bytes(request), time.monotonic()
    try:
        answer = await _ask(loop, request, body, shard)
    except _NoAnswer as error:
        loop.failures.note("asking another worker", str(error), shard, began_s=began_s)
        return None
    loop.failures.clear("asking another worker", shard)
    if isinstance(answer, HttpError):
        raise answer
    return answer


async def _ask(loop: ShardLoop, request: web.Request, body: bytes, shard: int) -> bytes | HttpError:
    owner = await _find_owner(loop, shard)
    status, content = await _pass_on(request, body, owner)
    if status == 200 and _is_json(content):
        return content
    complaint = _complaint_in(content)
    if complaint and status in _CALLERS_FAULTS:
        return HttpError(status, complaint)
    cause = _explain(status, complaint, is_own_url=owner.url == loop.store.own_url)
    raise _NoAnswer(f"{_name(owner)} {cause}")


async def _find_owner(loop: ShardLoop, shard: int) -> Owner:
    try:
        owner = await read_owner(loop.store, shard)
    except OUTAGES as error:
        raise _NoAnswer(f"the owner of partition {shard} is unknown: {describe(error)}") from None
    if owner is None:
        raise _NoAnswer(
            f"partition {shard} has no owner yet. If that lasts, see why no worker takes it, with "
            "`streamproc doctor`"
        )
    return owner


async def _pass_on(request: web.Request, body: bytes, owner: Owner) -> tuple[int, bytes]:
    headers = owner.headers | {"Content-Type": "application/json"}
    if "Authorization" in request.headers:
        headers["Authorization"] = request.headers["Authorization"]
    try:
        async with request.app[_SESSION].request(
            request.method,
            owner.url + request.raw_path,
            data=body,
            headers=headers,
            allow_redirects=False,
        ) as reply:
            return reply.status, await reply.read()
    except (aiohttp.ClientError, OSError, ValueError) as error:
        cause = why_unreachable(error)
        raise _NoAnswer(f"{_name(owner)} does not answer: {cause}. {_CHECK_ADDRESS}") from None


def why_unreachable(error: Exception) -> str:
    """Return why a request to a worker got no answer, in words that repeat no part of it."""
    if isinstance(error, TimeoutError):
        return "no answer came in time"
    if isinstance(error, aiohttp.ClientConnectorError):
        is_refused = isinstance(error.os_error, ConnectionRefusedError)
        return "the connection was refused" if is_refused else describe(error.os_error)
    if isinstance(error, aiohttp.ClientResponseError):
        return "what listens there does not speak HTTP"
    if isinstance(error, ValueError):
        return "its URL cannot be used"
    return "the connection was broken"


def _explain(status: int, complaint: str | None, *, is_own_url: bool) -> str:
    """Return what a reply that is no answer means, and what to do about it."""
    if complaint is None:
        return f"answered {status}, and not as a worker does. {_CHECK_ADDRESS}"
    if status == MISDIRECTED and is_own_url:
        return (
            "has this worker's own URL. Unless the partition is changing hands, two workers "
            "advertise that URL: give each its own with --advertise"
        )
    if status == MISDIRECTED:
        return (
            "is not the process that answers there. Unless the partition is changing hands, give "
            "each worker its own URL with --advertise"
        )
    if status in (401, 403):
        return (
            f"answered {status}: {complaint}. Give every worker the same tokens. Without tokens, "
            "a worker can be reached only at a loopback address"
        )
    return f"answered {status}: {complaint}. See its log"


def _name(owner: Owner) -> str:
    return f"the owner of partition {owner.shard}, at {owner.address},"


def _is_json(content: bytes) -> bool:
    try:
        msgspec.json.decode(content, type=msgspec.Raw)
    except DECODE_ERRORS:
        return False
    return True


def _complaint_in(content: bytes) -> str | None:
    """Return the message of a worker's error reply, or None if the reply is something else."""
    try:
        return msgspec.json.decode(content, type=_ErrorReply).error[:500]
    except DECODE_ERRORS:
        return None
