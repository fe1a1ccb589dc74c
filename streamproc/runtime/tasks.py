"""Runs coroutines that stand or fall together."""

import asyncio
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any


async def run_together(*coroutines: Coroutine[Any, Any, object]) -> None:
    """Until the first one ends. The rest are cancelled, and its error is raised as it is."""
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
    """For loops to ask: `wait_for`, inside the Redis and Kafka clients, can swallow a cancel."""
    task = asyncio.current_task()
    return task is not None and task.cancelling() > 0


class Signal:
    """Wakes everyone who took it before it fired."""

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def next(self) -> asyncio.Event:
        return self._event

    def fire(self) -> None:
        self._event.set()
        self._event = asyncio.Event()


async def wait_for(event: asyncio.Event, timeout_s: float) -> None:
    """Until the event or the timeout, whichever is first."""
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await event.wait()
