"""Waits out a Redis or a Kafka that is away."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeVar

from aiokafka.errors import KafkaError
from redis.exceptions import RedisError

from streamproc.runtime.redis.connections import one_line
from streamproc.runtime.watchdog import Watchdog

log = logging.getLogger(__name__)
Result = TypeVar("Result")

OUTAGES = (RedisError, KafkaError, OSError)
_RETRY_S = 0.25


@dataclass(frozen=True)
class Retrier:
    """Repeats calls to a server that is away, and tells the watchdog what it is waiting for."""

    watchdog: Watchdog
    transport_name: str

    async def retry(self, doing: str, call: Callable[[], Awaitable[Result]]) -> Result:
        """Repeat `call` until it succeeds. If the outage lasts, the watchdog ends the process."""
        watchdog = self.watchdog
        failed = False
        watchdog.trouble = f"no answer while {doing}"
        while True:
            try:
                result = await call()
            except OUTAGES as error:
                server = "Redis" if isinstance(error, RedisError) else self.transport_name
                watchdog.trouble = f"{server} failed while {doing}: {one_line(error)}"
                if not failed:
                    log.warning("%s. Trying again", watchdog.trouble)
                failed = True
                await asyncio.sleep(_RETRY_S)
            else:
                if failed:
                    log.info("Succeeded in %s", doing)
                return result
