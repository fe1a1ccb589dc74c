"""The client's way through Kafka."""

import asyncio
import time
from collections.abc import Coroutine, Iterator, Sequence
from contextlib import closing
from typing import Any, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from streamproc.client.http import ClientError
from streamproc.errors import ServiceError
from streamproc.messages.batch import Source
from streamproc.runtime.failures import Failures, KafkaFailure
from streamproc.runtime.kafka.admin import connect_admin
from streamproc.runtime.kafka.cluster import Kafka
from streamproc.runtime.kafka.complaints import Complaints, words_of
from streamproc.runtime.kafka.consumers import OFFSET_GONE, UNREADABLE, open_consumer
from streamproc.runtime.kafka.writer import Writer
from streamproc.runtime.topics import Addressed

Result = TypeVar("Result")
_SEND_TIMEOUT_S = 60
_COUNT_PARTITIONS_EVERY_S = 5


class KafkaLink:
    """Sends events and follows records. It has an event loop, which runs while a call lasts."""

    def __init__(self, servers: str, prefix: str) -> None:
        self._kafka = Kafka.from_environment(servers, prefix)
        self._failures = Failures()  # which logs them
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
                self._writer = Writer(self._kafka, shards, self._failures, _SEND_TIMEOUT_S)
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
        offsets = {number: offsets.get(number, 0) for number in self.offsets(latest=False)}
        wanted = {Source(topic, number): offset for number, offset in offsets.items()}
        with closing(open_consumer(self._kafka, wanted, Complaints(self._failures))) as consumer:
            counted_s = time.monotonic()
            while True:
                message: Any = consumer.poll(1)
                if message is not None and not message.error():
                    offsets = offsets | {message.partition(): message.offset() + 1}
                    yield offsets, message.value()
                elif message is not None and self._is_loss(message.error()):
                    number = message.partition()
                    offsets = offsets | {number: self.offsets(latest=False)[number]}
                    consumer.incremental_unassign([TopicPartition(topic, number)])
                    consumer.incremental_assign([TopicPartition(topic, number, offsets[number])])
                    yield offsets, None
                if time.monotonic() - counted_s > _COUNT_PARTITIONS_EVERY_S:
                    offsets = self._take_new_partitions(consumer, offsets)
                    counted_s = time.monotonic()

    def _is_loss(self, error: KafkaError) -> bool:
        """Return whether records are gone. Raise if waiting will not help, and log any other."""
        cause = f"reading {self._kafka.topics.breaches}: {words_of(error)}"
        if error.code() in (*UNREADABLE, KafkaError.TOPIC_AUTHORIZATION_FAILED):
            raise ClientError(f"Kafka at {self._kafka.servers} failed: {cause}")
        # A subscriber needs no right to the group that its consumer has to name.
        if error.code() not in (*OFFSET_GONE, KafkaError.GROUP_AUTHORIZATION_FAILED):
            self._failures.note("reaching Kafka", cause)
        return error.code() in OFFSET_GONE

    def _take_new_partitions(self, consumer: Consumer, offsets: dict[int, int]) -> dict[int, int]:
        """Begin to read any partition that the topic has gained. Return the offsets of all."""
        topic = self._kafka.topics.breaches
        try:
            numbers = consumer.list_topics(topic, timeout=1).topics[topic].partitions
        except KafkaException as error:
            self._failures.note("reaching Kafka", f"describing {topic}: {words_of(error.args[0])}")
            return offsets
        if new := [number for number in numbers if number not in offsets]:
            consumer.incremental_assign([TopicPartition(topic, number, 0) for number in new])
        return offsets | dict.fromkeys(new, 0)

    def _run(self, work: Coroutine[Any, Any, Result]) -> Result:
        try:
            return self._runner.run(work)
        except ServiceError as error:
            raise ClientError(str(error)) from None
        except KafkaFailure as failure:
            raise ClientError(f"Kafka at {self._kafka.servers} failed: {failure}") from None
