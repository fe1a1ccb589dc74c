"""The client's way through Kafka."""

import asyncio
from collections.abc import Coroutine, Iterator, Sequence
from contextlib import AsyncExitStack
from typing import Any, TypeVar

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError, OffsetOutOfRangeError

from streamproc.client.http import ClientError
from streamproc.errors import ServiceError
from streamproc.runtime.kafka.client import Kafka, Writer
from streamproc.runtime.redis.connections import one_line
from streamproc.runtime.topics import Addressed

Result = TypeVar("Result")
_SEND_TIMEOUT_S = 60


class KafkaLink:
    """aiokafka is asynchronous, so it runs on a loop of its own, for as long as each call lasts."""

    def __init__(self, servers: str, prefix: str) -> None:
        self._kafka = Kafka.from_environment(servers, prefix)
        self._runner = asyncio.Runner()
        self._open = AsyncExitStack()
        self._writer: Writer | None = None

    def close(self) -> None:
        self._run(self._open.aclose())
        self._runner.close()

    def send(self, messages: Sequence[Addressed]) -> None:
        async def send() -> None:
            if self._writer is None:
                topics = self._kafka.topics
                counts = await self._kafka.require_topics([topics.ticks, topics.changes])
                writing = self._kafka.writer(counts[topics.changes])
                self._writer = await self._open.enter_async_context(writing)
            async with asyncio.timeout(_SEND_TIMEOUT_S):
                await self._writer.append(messages)

        self._run(send())

    def offsets(self, *, latest: bool) -> dict[int, int]:
        """Where the records start, or end."""
        consumer, partitions = self._run(self._consumer())
        ask = consumer.end_offsets if latest else consumer.beginning_offsets
        found = self._run(ask(partitions))
        self._run(consumer.stop())
        return {partition.partition: offset for partition, offset in found.items()}

    def follow(self, offsets: dict[int, int]) -> Iterator[tuple[dict[int, int], bytes | None]]:
        """Each record from `offsets` on, with the offsets that come after it; None for a loss."""
        consumer, partitions = self._run(self._consumer())
        for partition in partitions:
            consumer.seek(partition, offsets.get(partition.partition, 0))
        while True:
            records, restarts = self._run(_read(consumer))
            if restarts:
                yield (offsets := offsets | restarts), None
            for record in records:
                offsets = offsets | {record.partition: record.offset + 1}
                yield offsets, record.value

    async def _consumer(self) -> tuple[Any, list[Any]]:
        topic = self._kafka.topics.breaches
        count = (await self._kafka.require_topics([topic]))[topic]
        consumer = AIOKafkaConsumer(**self._kafka.options, auto_offset_reset="none")
        await self._open.enter_async_context(self._kafka.connected(consumer))
        partitions = [TopicPartition(topic, number) for number in range(count)]
        consumer.assign(partitions)
        return consumer, partitions

    def _run(self, work: Coroutine[Any, Any, Result]) -> Result:
        try:
            return self._runner.run(work)
        except ServiceError as error:
            raise ClientError(str(error)) from None
        except (KafkaError, OSError) as error:
            raise ClientError(f"Kafka at {self._kafka.servers} failed: {one_line(error)}") from None


async def _read(consumer: Any) -> tuple[list[Any], dict[int, int]]:
    """Some records; or, for partitions whose next record is gone, their oldest offsets."""
    try:
        found = await consumer.getmany(timeout_ms=1000, max_records=500)
    except OffsetOutOfRangeError as error:
        starts = await consumer.beginning_offsets(list(error.args[0]))
        for partition, start in starts.items():
            consumer.seek(partition, start)
        return [], {partition.partition: start for partition, start in starts.items()}
    return [record for records in found.values() for record in records], {}
