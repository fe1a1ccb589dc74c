"""Requests that fail through no fault of the caller. Each is logged, counted and explained."""

import asyncio
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import redis.exceptions
from aiohttp import web

from streamproc.errors import one_line
from streamproc.runtime.failures import OUTAGES, describe
from streamproc.runtime.shards.loop import ShardLoop
from streamproc.web.replies import HttpError

log = logging.getLogger(__name__)

_LOST_CONNECTION = (redis.exceptions.ConnectionError, redis.exceptions.TimeoutError)
_PING_WAIT_S = 0.5
_FAILURES_NAMED = 3


class FailedRequests:
    """Notes the failures of each route apart, since one may work while another does not."""

    def __init__(self, loop: ShardLoop) -> None:
        self._loop = loop
        self._cut_off: set[str] = set()  # routes whose latest failure was not reaching Redis

    @contextmanager
    def watching(self, route: str) -> Iterator[None]:
        """Note whether the `with` block succeeds. An outage becomes a 503, and a bug a 500."""
        failures, began_s = self._loop.failures, time.monotonic()
        try:
            yield
        except (HttpError, web.HTTPException):
            raise  # the caller's fault, or a failure that has been noted already
        except OUTAGES as error:
            failures.note(
                "answering requests", f"{route}: {describe(error)}", route, began_s=began_s
            )
            self._cut_off.discard(route)
            if isinstance(error, _LOST_CONNECTION):
                self._cut_off.add(route)
            raise outage_error(error) from None
        except Exception as error:
            # Not a vital activity, or one odd request could take every worker out of service.
            cause = f"{route} met a bug, {type(error).__name__}: {one_line(error)}"
            failures.note("working out an answer", cause, route)
            log.exception("%s failed", route)
            raise HttpError(500, f"{cause}. The server's log has the traceback") from None
        self._cut_off.discard(route)
        failures.clear("answering requests", route)
        failures.clear("working out an answer", route)

    async def look_again(self) -> None:
        """End the failures to reach Redis, if it now answers.

        A process that is not ready is sent no requests, so no success of theirs would end them.
        """
        if not self._cut_off:
            return
        with suppress(*OUTAGES):  # the failures then stand as they were noted
            async with asyncio.timeout(_PING_WAIT_S):
                await self._loop.store.redis.ping()
            while self._cut_off:
                self._loop.failures.clear("answering requests", self._cut_off.pop())


FAILED_REQUESTS = web.AppKey("failed_requests", FailedRequests)


def outage_error(error: BaseException) -> HttpError:
    """Return the 503 for a request that Redis or Kafka has failed."""
    advice = "Redis or Kafka is not answering: try again. Sending an event twice is safe"
    return _try_again([advice, describe(error)])


def unready_error(loop: ShardLoop, problem: str) -> HttpError:
    """Return the 503 for a question that no shard can answer now, with what is known of why."""
    state = [f"This process is not ready: {loop.unready}"] if loop.unready else []
    return _try_again([problem, *state, *map(str, loop.failures.current()[:_FAILURES_NAMED])])


def _try_again(sentences: list[str]) -> HttpError:
    return HttpError(503, ". ".join(sentences), {"Retry-After": "1"})
