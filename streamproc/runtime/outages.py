"""Waits out a Redis or a Kafka that is away."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeVar

from streamproc.runtime.failures import Activity, Failures
from streamproc.runtime.watchdog import Watchdog

Result = TypeVar("Result")

_FIRST_WAIT_S = 0.05
_LONGEST_WAIT_S = 0.5


@dataclass(frozen=True)
class Retrier:
    """Repeats calls to a server that is away, and tells the watchdog what it is waiting for."""

    watchdog: Watchdog
    failures: Failures

    async def retry(
        self, activity: Activity, call: Callable[[], Awaitable[Result]], about: object = None
    ) -> Result:
        """Repeat `call` until it succeeds. If the outage lasts, the watchdog ends the process."""
        self.watchdog.trouble = f"no answer while {activity}"
        wait_s = _FIRST_WAIT_S
        while True:
            with self.failures.tolerating(activity, about):
                return await call()
            await asyncio.sleep(wait_s)
            wait_s = min(2 * wait_s, _LONGEST_WAIT_S)
