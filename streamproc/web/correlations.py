"""The volatility and correlation matrix."""

from aiohttp import web

from streamproc.risk.matrix import correlation_matrix
from streamproc.runtime.loop import ShardLoop
from streamproc.web.replies import HttpError, json_reply


async def get_correlations(loop: ShardLoop, request: web.Request) -> web.Response:
    """Every shard sees every tick, so whichever is furthest on will do."""
    markets = [shard.engine.market for shard in loop.shards.values() if shard.engine.started]
    if not markets:
        message = "no rate has come yet, or this worker owns no partition"
        raise HttpError(503, message, {"Retry-After": "1"})
    return json_reply(correlation_matrix(max(markets, key=lambda market: market.now)))
