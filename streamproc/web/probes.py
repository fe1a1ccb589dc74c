"""`GET /healthz` and `GET /readyz`. They need no token."""

from typing import Annotated

from aiohttp import web
from msgspec import Meta, Struct

from streamproc.runtime.failures import Failure
from streamproc.runtime.shards.loop import ShardLoop
from streamproc.web.gate import GATE
from streamproc.web.replies import json_reply


class Readiness(Struct):
    """Whether limits are being enforced and events taken here, and what is going wrong."""

    status: Annotated[str, Meta(description="`ok`, or why the process is not ready")]
    failures: Annotated[
        list[str], Meta(description="What keeps failing. The causes need the right to read")
    ]


async def get_health(loop: ShardLoop, request: web.Request) -> web.Response:
    if loop.watchdog.healthy:
        return json_reply({"status": "ok"})
    return json_reply({"status": "no progress: see the log"}, 503)


async def get_readiness(loop: ShardLoop, request: web.Request) -> web.Response:
    # A cause can hold addresses and the names of topics.
    word = str if request.app[GATE].grants(request, "read") else _without_cause
    if problem := loop.unready:
        # Any failure may be the reason, however new. A server that is silent has caused none yet.
        reasons = list(dict.fromkeys(map(word, loop.failures.current())))
        if not reasons and problem.startswith("no progress"):
            reasons = [f"No progress: {loop.watchdog.trouble}"]
        return json_reply(Readiness(problem, reasons), 503)
    lasting = loop.failures.lasting()
    reasons = list(dict.fromkeys(map(word, lasting)))
    if vital := next((failure for failure in lasting if failure.is_vital), None):
        return json_reply(Readiness(word(vital), reasons), 503)
    return json_reply(Readiness("ok", reasons))


def _without_cause(failure: Failure) -> str:
    return f"Trouble while {failure.activity}"
