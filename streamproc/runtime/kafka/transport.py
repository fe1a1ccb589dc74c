"""The shard loop's transport on Kafka."""

import asyncio
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import aclosing, asynccontextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from streamproc.errors import ServiceError
from streamproc.messages.batch import Source
from streamproc.runtime.kafka.client import Kafka, Writer
from streamproc.runtime.kafka.reader import CONSUMER_OPTIONS, Reader, never_fetch, partitions_of
from streamproc.runtime.tasks import cancelled, run_together
from streamproc.runtime.topics import Addressed
from streamproc.runtime.transport import Checkpoint, Fetch, Inbox, Offset, Outgoing, Poll

_COUNT_PARTITIONS_EVERY_S = 5
_FETCH_TRIES = 100


@asynccontextmanager
async def kafka_transport(kafka: Kafka) -> AsyncIterator["KafkaTransport"]:
    """Check the topics, connect, and yield the transport."""
    topics = kafka.topics
    counts = await kafka.require_topics(topics)
    if counts[topics.commands] != counts[topics.changes]:
        raise ServiceError(
            f"{topics.changes} has {counts[topics.changes]} partitions and {topics.commands} has "
            f"{counts[topics.commands]}: give them the same number"
        )
    # No worker joins this group, so any of them may commit to it.
    group = f"{kafka.prefix}streamproc-progress"
    consumer = AIOKafkaConsumer(**kafka.options, **CONSUMER_OPTIONS, group_id=group)
    async with (
        kafka.writer(counts[topics.changes]) as writer,
        kafka.connected(consumer),
        aclosing(Reader(consumer)) as reader,
    ):
        yield KafkaTransport(kafka, counts, writer, consumer, reader)


class KafkaTransport:
    """The `Transport` of a worker.

    A shard's checkpoint is kept as the metadata of an offset that it commits to Kafka.
    """

    name = "Kafka"
    shared = True

    def __init__(
        self, kafka: Kafka, counts: dict[str, int], writer: Writer, consumer: Any, reader: Reader
    ) -> None:
        self.topics = topics = kafka.topics
        self.shards = counts[topics.changes]
        self._kafka = kafka
        self._counts = counts
        self._writer = writer
        self._consumer = consumer
        self._reader = reader
        self._ticks = [Source(topics.ticks, number) for number in range(counts[topics.ticks])]
        everything = {source for shard in range(self.shards) for source in self.inputs(shard)}
        consumer.assign(partitions_of(sorted(everything)))
        never_fetch(consumer)

    def inputs(self, shard: int) -> list[Source]:
        own = [Source(self.topics.commands, shard), Source(self.topics.changes, shard)]
        return [*self._ticks, *own]

    async def read(self, inbox: Inbox) -> None:
        from streamproc.runtime.kafka.faust_app import run_faust

        faust = run_faust(self._kafka, self._reader, inbox, self.shards)
        await run_together(faust, self._watch_partition_counts())

    async def starts(self, sources: Sequence[Source]) -> dict[Source, int]:
        return await self._reader.starts(sources)

    async def ends(self, sources: Sequence[Source]) -> dict[Source, int]:
        return await self._reader.ends(sources)

    async def poll(self, sources: Sequence[Source], wanted: Mapping[Source, int]) -> Poll:
        return await self._reader.poll(sources, wanted)

    async def written_ends(self, ends: Mapping[Source, int]) -> dict[Source, int]:
        return await self._reader.written_ends(list(ends))

    def acknowledged(self, sources: Sequence[Source]) -> None:
        return None

    async def fetch(self, source: Source, offset: int) -> Fetch:
        for _ in range(_FETCH_TRIES):
            if fetches := (await self._reader.poll([source], {source: offset})).fetches:
                return fetches[0]
            await asyncio.sleep(0.1)
        raise KafkaError(f"{source.name} partition {source.partition} gives nothing at {offset}")

    async def append(self, events: Sequence[Addressed]) -> None:
        await self._writer.append(events)

    async def publish(self, messages: Sequence[Outgoing]) -> None:
        await self._writer.publish(messages)

    async def read_checkpoint(self, shard: int) -> Checkpoint | None:
        # The public call gives the offset without its metadata.
        partition = TopicPartition(self.topics.changes, shard)
        committed = await self._consumer._coordinator.fetch_committed_offsets([partition])
        noted = committed.get(partition)
        with suppress(ValueError, TypeError):
            return Checkpoint(*map(int, noted.metadata.split())) if noted else None
        return None  # someone has reset the group by hand

    async def note_committed(
        self, shard: int, offsets: Mapping[Source, Offset], checkpoint: Checkpoint
    ) -> None:
        source = Source(self.topics.changes, shard)
        note = (offsets[source].next, f"{checkpoint.epoch} {checkpoint.commit}")
        await self._consumer.commit({TopicPartition(*source): note})

    async def _watch_partition_counts(self) -> None:
        """Raise if an input gains a partition, whose messages would otherwise lie unread."""
        while not cancelled():
            await asyncio.sleep(_COUNT_PARTITIONS_EVERY_S)
            try:
                cluster = await self._consumer._client.fetch_all_metadata()
            except (KafkaError, OSError):
                continue  # the shard loop meets the same outage, and reports it
            for topic in (self.topics.ticks, self.topics.changes, self.topics.commands):
                count = len(cluster.partitions_for_topic(topic) or ())
                if count and count != self._counts[topic]:
                    raise ServiceError(
                        f"{topic} has gone from {self._counts[topic]} partitions to {count}. "
                        "Start again to see what that needs"
                    )
