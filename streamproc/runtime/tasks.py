"""Runs coroutines that stand or fall together."""

import asyncio
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any


async def run_together(*coroutines: Coroutine[Any, Any, object]) -> None:
    """Run coroutines until the first ends. Cancel the rest, and raise its error if it failed."""
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()


def cancelled() -> bool:
    """Return whether the current task has been cancelled.

    Loops must ask, because `asyncio.wait_for`, inside the Redis and Kafka clients, can swallow a
    cancellation.
    """
    task = asyncio.current_task()
    return task is not None and task.cancelling() > 0


class Signal:
    """An event that can fire many times. Each firing wakes those who called `next` before it."""

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def next(self) -> asyncio.Event:
        """Return an event that the next firing sets."""
        return self._event

    def fire(self) -> None:
        """Wake everyone who is waiting."""
        self._event.set()
        self._event = asyncio.Event()


async def wait_for(event: asyncio.Event, timeout_s: float) -> None:
    """Wait for the event or the timeout, whichever is first."""
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
