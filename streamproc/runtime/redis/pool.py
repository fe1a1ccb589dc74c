"""A pool of connections that stays with the primary through a failover.

A connection outlives the role of the server at its other end, and one that has gone silent seldom
does so alone. So at the first sign of either, every connection is made again before its next use.
No command is sent again from here: only its caller knows whether it may run twice.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from redis import exceptions
from redis.asyncio import BlockingConnectionPool, Connection
from redis.asyncio.connection import AbstractConnection

from streamproc.runtime.redis.sentinels import Sentinels
from streamproc.runtime.redis.urls import Address, name_address

_ROLE_TRUSTED_S = 1.0
_PATIENCE_S = 120.0
_least_wait_s = ContextVar("least_wait_s", default=0.0)


@contextmanager
def patiently() -> Iterator[None]:
    """Wait long for each reply, as a command must that moves a whole shard and is not repeated."""
    token = _least_wait_s.set(_PATIENCE_S)
    try:
        yield
    finally:
        _least_wait_s.reset(token)


class _Watchful(AbstractConnection):
    """A connection that tells its pool when a reply, or the lack of one, casts doubt on all."""

    pool: "PrimaryPool"
    generation = -1
    role_asked_s = 0.0

    async def read_response(self, *arguments: Any, **options: Any) -> Any:
        try:
            return await super().read_response(*arguments, **options)
        except exceptions.RedisError as error:
            if _casts_doubt(error) and self.generation == self.pool.generation:
                self.pool.generation += 1
            raise

    async def is_to_replica(self) -> bool:
        """Ask the server for its role. Every user may say HELLO, unlike ROLE or INFO."""
        await self.send_command("HELLO", 2)
        try:
            reply = await self.read_response()
        except exceptions.ResponseError:
            return False  # a proxy may not know the command, and then a refused write must tell
        except exceptions.AuthenticationError:
            return False  # the command that follows is refused too, and in plainer words
        return b"replica" in reply


class PrimaryPool(BlockingConnectionPool):
    """Connects to one address, or to whichever server the `sentinels` name.

    `generation` goes up each time that all of its connections are given up.
    """

    def __init__(self, sentinels: Sentinels | None, **options: Any) -> None:
        kind = options.pop("connection_class", Connection)  # plain, TLS or a Unix socket
        watchful = type(kind.__name__, (_Watchful, kind), {"pool": self})
        super().__init__(connection_class=watchful, **options)
        self.sentinels = sentinels
        self.generation = 0
        self._primary: Address | None = None
        self._wait_s: float = options["socket_timeout"]

    async def ensure_connection(self, connection: Any) -> None:
        """Make a connection ready for a command. redis-py calls this before each."""
        await self._connect(connection)
        # A process that only reads is never refused a write, so it has to ask.
        if time.monotonic() - connection.role_asked_s < _ROLE_TRUSTED_S:
            return
        if await connection.is_to_replica():
            if self._primary:
                await connection.disconnect(nowait=True)
                raise exceptions.ConnectionError(
                    f"the sentinels name {name_address(self._primary)}, which is a replica"
                )
            # If the address still leads to a replica, it may be read: an export is made so.
            await connection.disconnect(nowait=True)
            await self._connect(connection)
        connection.role_asked_s = time.monotonic()

    async def _connect(self, connection: Any) -> None:
        if self.sentinels and self.sentinels.primary != self._primary:
            self._primary = self.sentinels.primary
            self.generation += 1
        if connection.generation != self.generation:
            connection.generation, connection.role_asked_s = self.generation, 0.0
            if self._primary:
                connection.host, connection.port = self._primary
            await connection.disconnect(nowait=True)
        connection.socket_timeout = max(self._wait_s, _least_wait_s.get())
        await super().ensure_connection(connection)


def _casts_doubt(error: exceptions.RedisError) -> bool:
    lost = (exceptions.ConnectionError, exceptions.TimeoutError)  # which LOADING is one of
    demoted = (exceptions.ReadOnlyError, exceptions.MasterDownError)
    # Redis 6.2 wraps an error that a script meets in a message of its own.
    words = ("-READONLY ", "UNBLOCKED ", "NOREPLICAS ")
    return isinstance(error, lost + demoted) or any(word in str(error) for word in words)
