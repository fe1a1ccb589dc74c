"""The same job on Quix Streams."""

import json
import uuid

from job import KAFKA, MODEL, REDIS, TOPIC, Tally
from quixstreams import Application
from recompute import Recompute
from redis import Redis

app = Application(
    KAFKA, consumer_group=uuid.uuid4().hex, auto_offset_reset="earliest", loglevel="ERROR"
)
model, redis, tally = Recompute(MODEL), Redis.from_url(REDIS), Tally()


def enforce(event):
    breaches = model.apply(event)
    redis.hset("baseline", event.get("book", event["pair"]), json.dumps(event))
    tally.count(1, breaches)
    return breaches


app.dataframe(app.topic(TOPIC)).apply(enforce, expand=True).to_topic(app.topic(f"{TOPIC}-out"))
app.run()
