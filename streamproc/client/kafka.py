"""The client's way through Kafka."""

import asyncio
from collections.abc import Coroutine, Iterator, Sequence
from contextlib import closing
from typing import Any, TypeVar

from confluent_kafka import KafkaError, TopicPartition

from streamproc.client.http import ClientError
from streamproc.errors import ServiceError
from streamproc.messages.batch import Source
from streamproc.runtime.failures import KafkaFailure
from streamproc.runtime.kafka.admin import connect_admin
from streamproc.runtime.kafka.cluster import Kafka
from streamproc.runtime.kafka.complaints import Complaints
from streamproc.runtime.kafka.consumers import open_consumer
from streamproc.runtime.kafka.writer import Writer
from streamproc.runtime.topics import Addressed

Result = TypeVar("Result")
_SEND_TIMEOUT_S = 60


class KafkaLink:
    """Sends events and follows records. It has an event loop, which runs while a call lasts."""

    def __init__(self, servers: str, prefix: str) -> None:
        self._kafka = Kafka.from_environment(servers, prefix)
        self._runner = asyncio.Runner()
        self._writer: Writer | None = None

    def close(self) -> None:
        if self._writer:
            self._run(self._writer.aclose())
            self._writer = None
        self._runner.close()

    def send(self, messages: Sequence[Addressed]) -> None:
        async def send() -> None:
            if self._writer is None:
                topics = self._kafka.topics
                async with connect_admin(self._kafka) as admin:
                    found = await admin.require([topics.ticks, topics.changes])
                shards = found[topics.changes].partitions
                self._writer = Writer(self._kafka, shards, timeout_s=_SEND_TIMEOUT_S)
            await self._writer.append(messages)

        self._run(send())

    def offsets(self, *, latest: bool) -> dict[int, int]:
        """Where the records start, or end."""

        async def ask() -> dict[Source, int]:
            topic = self._kafka.topics.breaches
            async with connect_admin(self._kafka) as admin:
                count = (await admin.require([topic]))[topic].partitions
                sources = [Source(topic, number) for number in range(count)]
                return await (admin.ends if latest else admin.starts)(sources)

        return {source.partition or 0: offset for source, offset in self._run(ask()).items()}

    def follow(self, offsets: dict[int, int]) -> Iterator[tuple[dict[int, int], bytes | None]]:
        """Each record from `offsets` on, with the offsets that come after it; None for a loss."""
        topic = self._kafka.topics.breaches
        wanted = {Source(topic, n): offsets.get(n, 0) for n in self.offsets(latest=False)}
        with closing(open_consumer(self._kafka, wanted, Complaints(None))) as consumer:
            while True:
                message: Any = consumer.poll(1)
                if message is None:
                    continue
                if not message.error():
                    offsets = offsets | {message.partition(): message.offset() + 1}
                    yield offsets, message.value()
                elif message.error().code() == KafkaError._AUTO_OFFSET_RESET:
                    number = message.partition()
                    offsets = offsets | {number: self.offsets(latest=False)[number]}
                    consumer.incremental_unassign([TopicPartition(topic, number)])
                    consumer.incremental_assign([TopicPartition(topic, number, offsets[number])])
                    yield offsets, None

    def _run(self, work: Coroutine[Any, Any, Result]) -> Result:
        try:
            return self._runner.run(work)
        except ServiceError as error:
            raise ClientError(str(error)) from None
        except KafkaFailure as failure:
            raise ClientError(f"Kafka at {self._kafka.servers} failed: {failure}") from None
