"""Reads the latest of what workers have published, for a command that has no worker's URL."""

import time
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

from confluent_kafka.admin import OffsetSpec

from streamproc.errors import ServiceError
from streamproc.messages.batch import Source
from streamproc.runtime.kafka.admin import connect_admin
from streamproc.runtime.kafka.cluster import Kafka
from streamproc.runtime.kafka.complaints import Complaints
from streamproc.runtime.kafka.consumers import open_consumer

_LOOK_BACK_MS = 120_000
_WAIT_S = 5


async def await_message(
    kafka: Kafka, topics: list[str], is_wanted: Callable[[bytes], bool]
) -> bytes | None:
    """Return the first recent or new message that is wanted, or None if none comes in time."""
    found: list[bytes] = []

    def take(message: Any) -> bool:
        if is_wanted(message.value() or b""):
            found.append(message.value())
        return bool(found)

    await _read(kafka, topics, take, wait_for_more=True)
    return found[0] if found else None


async def recent_keys(kafka: Kafka, topic: str) -> set[str]:
    """Return the keys of a topic's recent messages, or as many as can be read in time."""
    keys: set[str] = set()

    def take(message: Any) -> bool:
        keys.add((message.key() or b"").decode(errors="replace"))
        return False

    await _read(kafka, [topic], take, wait_for_more=False)
    return keys


async def _read(
    kafka: Kafka, topics: list[str], take: Callable[[Any], bool], *, wait_for_more: bool
) -> None:
    """Give recent messages to `take` until it returns True. The user may have no right to them."""
    with suppress(ServiceError):
        async with connect_admin(kafka) as admin:
            found = await admin.require(topics)
            sources = [Source(name, n) for name in topics for n in range(found[name].partitions)]
            ends = await admin.ends(sources)
            since_ms = time.time_ns() // 1_000_000 - _LOOK_BACK_MS
            firsts = await admin.offsets(sources, OffsetSpec.for_timestamp(since_ms))
        unread = {source for source, first in firsts.items() if first >= 0}
        offsets = ends | {source: firsts[source] for source in unread}
        give_up_s = time.monotonic() + _WAIT_S
        with closing(open_consumer(kafka, offsets, Complaints(None))) as consumer:
            while (unread or wait_for_more) and time.monotonic() < give_up_s:
                message: Any = consumer.poll(0.1)
                if message is None or message.error():
                    continue
                if take(message):
                    return
                source = Source(message.topic(), message.partition())
                if message.offset() + 1 >= ends[source]:
                    unread.discard(source)
