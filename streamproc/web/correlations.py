"""The volatility and correlation matrix."""

from aiohttp import web
from msgspec import Raw

from streamproc.risk.matrix import correlation_matrix
from streamproc.runtime.shards.loop import ShardLoop
from streamproc.web.owners import ask_owner
from streamproc.web.replies import HttpError, json_reply


async def get_correlations(loop: ShardLoop, request: web.Request) -> web.Response:
    """Every shard sees every tick, so whichever is furthest on will do."""
    markets = [shard.engine.market for shard in loop.shards.values() if shard.engine.started]
    if not markets:
        if answer := await ask_owner(loop, request, 0):
            return json_reply(Raw(answer))
        message = "no rate has come yet, or no worker is ready"
        raise HttpError(503, message, {"Retry-After": "1"})
    return json_reply(correlation_matrix(max(markets, key=lambda market: market.now)))
