"""The connection to Redis. No message from here holds a password."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, suppress

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import BusyLoadingError, RedisError

from streamproc.errors import ServiceError, one_line
from streamproc.runtime.redis.pool import PrimaryPool
from streamproc.runtime.redis.sentinels import Sentinels
from streamproc.runtime.redis.urls import RedisUrl, read_url, without_echo

log = logging.getLogger(__name__)

_LOADING_WAIT_S = 600
_DEFAULTS = {"max_connections": 64, "socket_connect_timeout": 3, "socket_timeout": 4}


@asynccontextmanager
async def connect_redis(url: str, *, own: bool = False) -> AsyncIterator[Redis]:
    """Yield a client that has answered once. `own` means a Redis that this process started."""
    where = read_url(url, own=own)
    async with AsyncExitStack() as stack:
        try:
            redis = await _connect(where, stack)
        except (RedisError, OSError, TypeError, ValueError) as error:
            raise ServiceError(f"cannot reach Redis at {where}: {without_echo(error)}") from None
        try:
            yield redis
        except RedisError as error:
            raise ServiceError(f"Redis at {where} failed: {one_line(error)}") from None


async def _connect(url: RedisUrl, stack: AsyncExitStack) -> Redis:
    sentinels = None
    if url.sentinels:
        sentinels = await stack.enter_async_context(aclosing(Sentinels(url)))
        await sentinels.start()
    # Callers retry, since only they know whether a command may run twice.
    never = Retry(NoBackoff(), 0)
    pool = PrimaryPool(sentinels, protocol=2, retry=never, **(_DEFAULTS | url.options))
    redis = await stack.enter_async_context(aclosing(Redis.from_pool(pool)))
    await _wait_until_loaded(redis)
    return redis


async def _wait_until_loaded(redis: Redis) -> None:
    for attempt in range(_LOADING_WAIT_S * 10):
        with suppress(BusyLoadingError):
            await redis.ping()
            return
        if attempt == 10:
            log.info("Waiting for Redis to load its data")
        await asyncio.sleep(0.1)
    await redis.ping()
