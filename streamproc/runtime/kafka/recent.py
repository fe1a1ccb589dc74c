"""Reads the latest of what workers have published, for a command that has no worker's URL."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition

from streamproc.errors import ServiceError
from streamproc.runtime.kafka.client import Kafka

_LOOK_BACK_MS = 120_000
_WAIT_S = 5


async def await_message(
    kafka: Kafka, topics: list[str], is_wanted: Callable[[bytes], bool]
) -> bytes | None:
    """Return the first recent or new message that is wanted, or None if none comes in time."""
    found: list[bytes] = []

    def take(message: Any) -> bool:
        if is_wanted(message.value or b""):
            found.append(message.value)
        return bool(found)

    await _read(kafka, topics, take, wait_for_more=True)
    return found[0] if found else None


async def recent_keys(kafka: Kafka, topic: str) -> set[str]:
    """Return the keys of a topic's recent messages, or as many as can be read in time."""
    keys: set[str] = set()

    def take(message: Any) -> bool:
        keys.add((message.key or b"").decode(errors="replace"))
        return False

    await _read(kafka, [topic], take, wait_for_more=False)
    return keys


async def _read(
    kafka: Kafka, topics: list[str], take: Callable[[Any], bool], *, wait_for_more: bool
) -> None:
    """Give recent messages to `take` until it returns True. The user may have no right to them."""
    with suppress(ServiceError, TimeoutError):
        counts = await kafka.require_topics(topics)
        partitions = [TopicPartition(name, n) for name in topics for n in range(counts[name])]
        consumer = AIOKafkaConsumer(**kafka.options)
        async with kafka.connected(consumer), asyncio.timeout(_WAIT_S):
            consumer.assign(partitions)
            ends = await consumer.end_offsets(partitions)
            since_ms = time.time_ns() // 1_000_000 - _LOOK_BACK_MS
            firsts = await consumer.offsets_for_times(dict.fromkeys(partitions, since_ms))
            for partition, first in firsts.items():
                consumer.seek(partition, first.offset if first else ends[partition])
            unread = {partition for partition, first in firsts.items() if first}
            while unread or wait_for_more:
                for partition, messages in (await consumer.getmany(timeout_ms=500)).items():
                    if any(map(take, messages)):
                        return
                    if messages[-1].offset + 1 >= ends[partition]:
                        unread.discard(partition)
