"""Asks Redis's sentinels which server is the primary, and goes on asking.

redis-py's own client for Sentinel believes the first sentinel that answers, and asks only when it
makes a connection. It would stay with an old primary that is cut off but still takes writes.
"""

import asyncio
import logging
import time
from typing import Any, NamedTuple

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ConnectionError as RedisConnectionError

from streamproc.runtime.failures import OUTAGES, Failures
from streamproc.runtime.redis.urls import Address, RedisUrl, name_address, without_echo
from streamproc.runtime.tasks import cancelled

log = logging.getLogger(__name__)

_ASK_EVERY_S = 0.25
_ANSWER_WAIT_S = 2
# A sentinel that has gone must not outvote for good those that were set up afresh in its place.
_ANSWER_KEPT_S = 60


class _Answer(NamedTuple):
    failovers: int  # Sentinel's `config-epoch`, which each failover raises
    primary: Address
    given_s: float


class Sentinels:
    """The sentinels of one group. The one that knows of the latest failover is believed."""

    def __init__(self, url: RedisUrl) -> None:
        self.group = url.group
        self.addresses = url.sentinels
        self.primary: Address | None = None
        self.silent: dict[Address, str] = {}  # the sentinels that gave no answer, and why
        self.failures = Failures()
        self._answers: dict[Address, _Answer] = {}
        self._asking: list[asyncio.Task[None]] = []
        self._clients: dict[Address, Any] = {
            (host, port): Redis(
                host=host,
                port=port,
                protocol=2,
                decode_responses=True,
                retry=Retry(NoBackoff(), 0),
                socket_connect_timeout=_ANSWER_WAIT_S,
                socket_timeout=_ANSWER_WAIT_S,
                **url.sentinel_options,
            )
            for host, port in url.sentinels
        }

    async def start(self) -> None:
        """Find the primary, and follow it from now on."""
        await asyncio.gather(*map(self._ask, self._clients))
        if not self._answers:
            causes = "; ".join(map(self._cause, self._clients))
            raise RedisConnectionError(f"no sentinel names a primary: {causes}")
        self._choose()
        self._asking = [asyncio.create_task(self._keep_asking(each)) for each in self._clients]

    async def aclose(self) -> None:
        """Stop asking."""
        for task in self._asking:
            task.cancel()
        await asyncio.gather(*self._asking, return_exceptions=True)
        for client in self._clients.values():
            await client.aclose()

    async def _keep_asking(self, sentinel: Address) -> None:
        while not cancelled():
            await asyncio.sleep(_ASK_EVERY_S)
            await self._ask(sentinel)
            if sentinel in self.silent:
                self.failures.note("asking a sentinel", self._cause(sentinel), sentinel)
            else:
                self.failures.clear("asking a sentinel", sentinel)
                self._choose()

    async def _ask(self, sentinel: Address) -> None:
        client = self._clients[sentinel]
        try:
            # During a failover the first reply has the new number with the old address.
            state = await client.sentinel_master(self.group)
            named = await client.sentinel_get_master_addr_by_name(self.group)
        except OUTAGES as error:
            self.silent[sentinel] = without_echo(error)
            return
        if not named:
            self.silent[sentinel] = "it no longer knows the group"
            return
        self.silent.pop(sentinel, None)
        self._answers[sentinel] = _Answer(int(state["config-epoch"]), named, time.monotonic())

    def _choose(self) -> None:
        recent_s = time.monotonic() - _ANSWER_KEPT_S
        answers = (each for each in self._answers.values() if each.given_s > recent_s)
        best = max(answers, key=lambda each: (each.failovers, each.primary == self.primary))
        if self.primary and best.primary != self.primary:
            log.warning(
                "Redis has failed over from %s to %s",
                *(name_address(self.primary), name_address(best.primary)),
            )
        self.primary = best.primary

    def _cause(self, sentinel: Address) -> str:
        return f"{name_address(sentinel)}: {self.silent[sentinel]}"
