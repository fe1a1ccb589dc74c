"""The volatility and correlation matrix."""

from aiohttp import web
from msgspec import Raw

from streamproc.runtime.shards.loop import ShardLoop
from streamproc.web.owners import ask_owner
from streamproc.web.replies import HttpError, json_reply


async def get_correlations(loop: ShardLoop, request: web.Request) -> web.Response:
    """Every shard sees every tick, so whichever is furthest on will do."""
    engines = [shard.engine for shard in loop.shards.values() if shard.engine.started]
    if not engines:
        if answer := await ask_owner(loop, request, 0):
            return json_reply(Raw(answer))
        message = "no rate has come yet, or no worker is ready"
        raise HttpError(503, message, {"Retry-After": "1"})
    furthest = max(engines, key=lambda engine: engine.now_ms)
    return json_reply(furthest.correlations())
