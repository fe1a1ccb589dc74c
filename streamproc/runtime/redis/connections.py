"""The connection to Redis. No message from here holds a password."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import BusyLoadingError, RedisError, ResponseError

from streamproc.errors import ServiceError, UsageError, one_line
from streamproc.inputs.environment import file_setting, setting

log = logging.getLogger(__name__)

_LOADING_WAIT_S = 600


@asynccontextmanager
async def connect_redis(url: str, *, own: bool = False) -> AsyncIterator[Redis]:
    """Yield a client that has answered once. `own` means a Redis that this process started."""
    options = _redis_options(url, own=own)
    where = options.get("path") or f"{options.get('host', 'localhost')}:{options.get('port', 6379)}"
    # Callers retry, since only they know whether a command may run twice.
    options.setdefault("retry", Retry(NoBackoff(), 0))
    options = {"socket_connect_timeout": 5, "socket_timeout": 10} | options
    try:
        pool = BlockingConnectionPool(max_connections=64, **options)
        redis = Redis.from_pool(pool)
        await _wait_until_loaded(redis)
    except (RedisError, OSError, TypeError) as error:
        raise ServiceError(f"cannot reach Redis at {where}: {one_line(error)}") from None
    try:
        yield redis
    except RedisError as error:
        raise ServiceError(f"Redis at {where} failed: {one_line(error)}") from None
    finally:
        await redis.aclose()


async def warn_if_forgetful(redis: Redis) -> None:
    """Log a warning if Redis may evict the state, or would lose it in a restart."""
    # Hosted servers may refuse either command; then there is nothing to go by.
    with suppress(ResponseError):
        policy = (await redis.info("memory")).get("maxmemory_policy", "")
        if policy.startswith("allkeys"):
            log.warning(
                "Redis may evict the state: set maxmemory-policy noeviction, not %s", policy
            )
        if not (await redis.info("persistence")).get("aof_enabled", True):
            log.warning(
                "Redis does not persist each write to disk, and a restart will lose state: "
                "set appendonly yes"
            )


def _redis_options(url: str, *, own: bool) -> dict[str, Any]:
    try:
        options: dict[str, Any] = dict(parse_url(url if "://" in url else f"redis://{url}"))
    except ValueError:
        raise UsageError("--redis takes a URL such as redis://localhost:6379/0") from None
    if own:
        return options
    given = {"username": setting("REDIS_USERNAME"), "password": setting("REDIS_PASSWORD")}
    tls = {
        "ssl_ca_certs": file_setting("REDIS_CA_FILE"),
        "ssl_certfile": file_setting("REDIS_CERT_FILE"),
        "ssl_keyfile": file_setting("REDIS_KEY_FILE"),
    }
    if url.startswith("rediss://"):
        given |= tls
    elif any(tls.values()):
        raise UsageError("a Redis certificate is set, but the URL does not start with rediss://")
    return {name: value for name, value in given.items() if value} | options


async def _wait_until_loaded(redis: Redis) -> None:
    for _ in range(_LOADING_WAIT_S * 10):
        with suppress(BusyLoadingError):
            await redis.ping()
            return
        await asyncio.sleep(0.1)
    await redis.ping()
