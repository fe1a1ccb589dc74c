"""Posts each book record to users' URLs, signed as the Standard Webhooks specification says."""

import asyncio
import base64
import binascii
import hmac
import logging
import time
from collections.abc import Coroutine
from dataclasses import dataclass, field
from typing import Any

import aiohttp
import msgspec

from streamproc.config import WebhookConfig
from streamproc.errors import UsageError
from streamproc.inputs.environment import setting
from streamproc.runtime.failures import OUTAGES
from streamproc.runtime.shards.loop import ShardLoop
from streamproc.runtime.tasks import cancelled, wait_for

log = logging.getLogger(__name__)

_TIMEOUT = aiohttp.ClientTimeout(total=10)
_FIRST_WAIT_S = 0.25
_LONGEST_WAIT_S = 30.0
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
    secret: bytes = field(repr=False)

    @classmethod
    def from_environment(cls, name: str, config: WebhookConfig) -> "Webhook":
        """Make a configured webhook, with its signing secret from the environment."""
        variable = f"WEBHOOK_{name.upper()}_SECRET"
        text = setting(variable) or ""
        try:
            secret = base64.b64decode(text[6:]) if text.startswith("whsec_") else text.encode()
        except binascii.Error:
            secret = b""
        if len(secret) < _MIN_SECRET_BYTES:
            raise UsageError(f"set STREAMPROC_{variable} to at least {_MIN_SECRET_BYTES} bytes")
        return cls(name, config.url, secret)

    async def start(self, loop: ShardLoop) -> Coroutine[Any, Any, None]:
        """Give a new webhook a cursor at the latest record. Return the coroutine that delivers."""
        store = loop.store
        for shard in range(loop.transport.shards):
            last = await store.redis.xrevrange(store.key(shard, "breaches"), count=1)
            cursor = last[0][0] if last else "0-0"
            await store.redis.hsetnx(store.key(shard, "webhooks"), self.name, cursor)
        return self._run(loop)

    async def _run(self, loop: ShardLoop) -> None:
        async with aiohttp.ClientSession(timeout=_TIMEOUT) as session:
            while not cancelled():
                news = loop.news.next()
                sent = 0
                try:
                    for shard in list(loop.shards):
                        sent += await self._send_some(loop, session, shard)
                except OUTAGES:
                    sent = 0  # the shard loop meets the same outage, and reports it
                if not sent:
                    await wait_for(news, 1)

    async def _send_some(self, loop: ShardLoop, session: aiohttp.ClientSession, shard: int) -> int:
        store = loop.store
        cursors = store.key(shard, "webhooks")
        cursor = await store.redis.hget(cursors, self.name) or b"0-0"
        entries = await store.redis.xrange(store.key(shard, "breaches"), b"(" + cursor, count=100)
        if entries and (missed := _count(entries[0][0]) - _count(cursor) - 1) > 0:
            log.warning("Webhook %s fell behind what is kept, by %d records", self.name, missed)
        for entry_id, fields in entries:
            wait_s = _FIRST_WAIT_S
            while problem := await self._post(session, fields[b"record"]):
                loop.metrics.webhook_failures.labels(self.name).inc()
                if wait_s == _FIRST_WAIT_S:
                    log.warning("Webhook %s failed: %s. Trying again", self.name, problem)
                await asyncio.sleep(wait_s)
                wait_s = min(2 * wait_s, _LONGEST_WAIT_S)
                if shard not in loop.shards:
                    return 0
            await store.redis.hset(cursors, self.name, entry_id)
        return len(entries)

    async def _post(self, session: aiohttp.ClientSession, record: bytes) -> str | None:
        """Post one record. Return what went wrong, if anything did."""
        record_id = msgspec.json.decode(record, type=_Identified).id
        now = str(int(time.time()))
        signature = hmac.digest(self.secret, f"{record_id}.{now}.".encode() + record, "sha256")
        headers = {
            "Content-Type": "application/json",
            "webhook-id": record_id,
            "webhook-timestamp": now,
            "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
        }
        try:
            async with session.post(
                self.url, data=record, headers=headers, allow_redirects=False
            ) as reply:
                return None if 200 <= reply.status < 300 else f"it answered {reply.status}"
        except (aiohttp.ClientError, OSError, ValueError) as error:
            return type(error).__name__


def _count(entry_id: bytes) -> int:
    return int(entry_id.partition(b"-")[2])
