"""Requests that fail through no fault of the caller. Each is logged, counted and explained."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from aiohttp import web

from streamproc.errors import one_line
from streamproc.runtime.failures import OUTAGES, Failures, describe
from streamproc.runtime.shards.loop import ShardLoop
from streamproc.web.replies import HttpError

log = logging.getLogger(__name__)

_FAILURES_NAMED = 3


@contextmanager
def watching(failures: Failures, route: str) -> Iterator[None]:
    """Note whether a route's `with` block succeeds. An outage becomes a 503, and a bug a 500.

    Neither makes the process unready, or one odd request could take every worker out of service.
    """
    began_s = time.monotonic()
    try:
        yield
    except (HttpError, web.HTTPException):
        raise  # the caller's fault, or a failure that has been noted already
    except OUTAGES as error:
        failures.note("answering requests", f"{route}: {describe(error)}", route, began_s=began_s)
        raise outage_error(error) from None
    except Exception as error:
        cause = f"{route} met a bug, {type(error).__name__}: {one_line(error)}"
        failures.note("working out an answer", cause, route)
        log.exception("%s failed", route)
        raise HttpError(500, f"{cause}. The server's log has the traceback") from None
    failures.clear("answering requests", route)
    failures.clear("working out an answer", route)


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
