"""The volatility and correlation matrix."""

from aiohttp import web
from msgspec import Raw

from streamproc.runtime.shards.loop import ShardLoop
from streamproc.web.failed_requests import unready_error
from streamproc.web.owners import ask_owner
from streamproc.web.replies import json_reply


async def get_correlations(loop: ShardLoop, request: web.Request) -> web.Response:
    """Every shard sees every tick, so whichever is furthest on will do."""
    engines = [shard.engine for shard in loop.shards.values() if shard.engine.started]
    if not engines:
        if answer := await ask_owner(loop, request, 0):
            return json_reply(Raw(answer))
        raise unready_error(loop, "no rate has come yet, or no worker is ready")
    furthest = max(engines, key=lambda engine: engine.now_ms)
    return json_reply(furthest.correlations())
