"""A plain Faust agent: NumPy, and a Redis write, for each event."""

import asyncio
import json
import tempfile
import uuid

import faust
from job import KAFKA, MODEL, REDIS, TOPIC, Tally
from recompute import Recompute
from redis.asyncio import Redis


async def main(folder):
    settings = {"web_enabled": False, "topic_disable_leader": True, "topic_allow_declare": False}
    loop = asyncio.get_running_loop()
    app = faust.App(
        uuid.uuid4().hex, broker=f"kafka://{KAFKA}", datadir=folder, loop=loop, **settings
    )
    model, redis, tally = Recompute(MODEL), Redis.from_url(REDIS), Tally()
    out = app.topic(f"{TOPIC}-out")

    @app.agent(app.topic(TOPIC))
    async def enforce(events):
        async for event in events:
            breaches = model.apply(event)
            await redis.hset("baseline", event.get("book", event["pair"]), json.dumps(event))
            for breach in breaches:
                await out.send(value=breach)
            tally.count(1, breaches)

    await app.start()
    await asyncio.Event().wait()


asyncio.run(main(tempfile.mkdtemp(dir=".")))
