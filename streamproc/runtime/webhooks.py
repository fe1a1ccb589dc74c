"""Posts each book record to users' URLs, signed as the Standard Webhooks specification says."""

import asyncio
import base64
import hmac
import os
import ssl
import time
from collections.abc import Coroutine
from dataclasses import dataclass, field
from typing import Any

import aiohttp
import msgspec

from streamproc.config import WebhookConfig
from streamproc.errors import UsageError
from streamproc.inputs.environment import setting
from streamproc.runtime.findings import Finding, act_on
from streamproc.runtime.shards.loop import ShardLoop
from streamproc.runtime.tasks import cancelled, wait_for

_TIMEOUT_S = 10
_FIRST_WAIT_S = 0.25
# With the timeout, under the 20 seconds after which `Failures` takes a failure to have ended.
_LONGEST_WAIT_S = 8.0
_SECRET_PREFIX = "whsec_"
_MIN_SECRET_BYTES = 16


class _Identified(msgspec.Struct):
    id: str


@dataclass(frozen=True)
class Webhook:
    """A URL that is sent every book record.

    It reads the kept records from its own cursor, so a slow receiver holds up nothing.
    """

    name: str
    url: str = field(repr=False)  # a URL often holds a token
    keys: tuple[bytes, ...] = field(repr=False)  # each gives a signature

    @classmethod
    def from_environment(cls, name: str, config: WebhookConfig) -> "Webhook":
        """Make a configured webhook, with its signing secret from the environment."""
        return cls(name, config.url, _signing_keys(f"WEBHOOK_{name.upper()}_SECRET"))

    async def start(self, loop: ShardLoop) -> Coroutine[Any, Any, None]:
        """Give a new webhook a cursor at the latest record. Return the coroutine that delivers."""
        store = loop.store
        for shard in range(loop.transport.shards):
            last = await store.redis.xrevrange(store.key(shard, "breaches"), count=1)
            cursor = last[0][0] if last else "0-0"
            await store.redis.hsetnx(store.key(shard, "webhooks"), self.name, cursor)
        return self._run(loop)

    async def _run(self, loop: ShardLoop) -> None:
        async with aiohttp.ClientSession(
            timeout=aiohttp.ClientTimeout(total=_TIMEOUT_S)
        ) as session:
            while not cancelled():
                news = loop.news.next()
                sent = 0
                with loop.failures.tolerating("delivering webhooks", (self.name, "reading")):
                    for shard in list(loop.shards):
                        sent += await self._send_some(loop, session, shard)
                if not sent:
                    await wait_for(news, 1)

    async def _send_some(self, loop: ShardLoop, session: aiohttp.ClientSession, shard: int) -> int:
        store = loop.store
        cursors = store.key(shard, "webhooks")
        cursor = await store.redis.hget(cursors, self.name) or b"0-0"
        entries = await store.redis.xrange(store.key(shard, "breaches"), b"(" + cursor, count=100)
        if entries and (missed := _count(entries[0][0]) - _count(cursor) - 1) > 0:
            cause = f"webhook {self.name} fell behind what is kept, and misses {missed} records"
            loop.failures.note("delivering webhooks", cause, (self.name, "behind", shard))
        for entry_id, fields in entries:
            if not await self._deliver(loop, session, shard, fields[b"record"]):
                return 0
            await store.redis.hset(cursors, self.name, entry_id)
        return len(entries)

    async def _deliver(
        self, loop: ShardLoop, session: aiohttp.ClientSession, shard: int, record: bytes
    ) -> bool:
        """Post a record until it is taken. Return False if the shard moves away first."""
        wait_s = _FIRST_WAIT_S
        while problem := await self._post(session, record):
            loop.metrics.webhook_failures.labels(self.name).inc()
            cause = f"webhook {self.name} failed: {problem}"
            loop.failures.note("delivering webhooks", cause, self.name)
            await asyncio.sleep(wait_s)
            wait_s = min(2 * wait_s, _LONGEST_WAIT_S)
            if shard not in loop.shards:
                return False
        loop.failures.clear("delivering webhooks", self.name)
        return True

    async def _post(self, session: aiohttp.ClientSession, record: bytes) -> str | None:
        """Post one record. Return what went wrong, if anything did."""
        record_id = msgspec.json.decode(record, type=_Identified).id
        now = str(int(time.time()))
        signed = f"{record_id}.{now}.".encode() + record
        signatures = (base64.b64encode(hmac.digest(key, signed, "sha256")) for key in self.keys)
        headers = {
            "Content-Type": "application/json",
            "webhook-id": record_id,
            "webhook-timestamp": now,
            "webhook-signature": " ".join(f"v1,{each.decode()}" for each in signatures),
        }
        try:
            async with session.post(
                self.url, data=record, headers=headers, allow_redirects=False
            ) as reply:
                return None if 200 <= reply.status < 300 else f"it answered {reply.status}"
        except (aiohttp.ClientError, OSError, ValueError) as error:
            return _describe(error)


def _signing_keys(variable: str) -> tuple[bytes, ...]:
    """Return the keys to sign with, from the secret in a variable.

    The specification's libraries decode a secret as base64, with or without its prefix. A receiver
    may as well take one with no prefix as plain text, so that gives a key for each reading.
    """
    secret = setting(variable) or ""
    decoded = _decode_secret(secret.removeprefix(_SECRET_PREFIX))
    has_prefix = secret.startswith(_SECRET_PREFIX)
    key = decoded if has_prefix else secret.encode(errors="surrogateescape")
    form = f"{_SECRET_PREFIX} and then at least {_MIN_SECRET_BYTES} bytes in base64"
    if len(key) < _MIN_SECRET_BYTES:
        raise UsageError(f"set STREAMPROC_{variable} to {form}")
    if has_prefix:
        return (key,)
    keys: tuple[bytes, ...]
    if decoded:
        keys, effect = (key, decoded), "each post is signed with it both as plain text and decoded"
    else:
        keys, effect = (key,), "a Standard Webhooks library must be given it as raw bytes"
    problem = f"STREAMPROC_{variable} does not start with {_SECRET_PREFIX}, so {effect}"
    act_on([Finding("warning", problem, f"Set it, here and in the receiver, to {form}")])
    return keys


def _decode_secret(text: str) -> bytes:
    """Decode base64 that may lack its padding. Return nothing if it is not base64."""
    try:
        return base64.b64decode(f"{text}==")
    except ValueError:
        return b""


def _describe(error: Exception) -> str:
    """Say why a post failed. The error's own message is not used, since it may hold the URL."""
    if isinstance(error, TimeoutError):
        return f"no answer came within {_TIMEOUT_S} s"
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return "its host's name was not found"
    if isinstance(error.__cause__, ssl.SSLError):
        cause = error.__cause__
        return f"TLS failed: {getattr(cause, 'verify_message', None) or cause.reason}"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    return type(error).__name__


def _count(entry_id: bytes) -> int:
    return int(entry_id.partition(b"-")[2])
