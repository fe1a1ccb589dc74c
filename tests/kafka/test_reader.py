"""The reader against Apache Kafka, with librdkafka writing, and reading for comparison."""

import asyncio
import random

import pytest
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from streamproc.errors import ServiceError
from streamproc.messages.batch import Source
from streamproc.runtime.kafka.cluster import Kafka
from streamproc.runtime.kafka.transport import kafka_transport
from streamproc.runtime.tasks import run_together
from tests.support.servers import TwoBrokers


@pytest.fixture
def reading(apache_kafka, cluster):
    def run(work):
        async def main():
            kafka = Kafka.from_environment(apache_kafka.address, cluster.prefix)
            async with kafka_transport(kafka) as transport:
                await transport.starts(transport.inputs(0))  # by then it knows the leaders
                return await work(transport)

        return asyncio.run(main())

    return run


@pytest.fixture
def ticks(cluster):
    return Source(cluster.prefix + "rate-ticks", 0)


def test_from_any_offset_it_reads_what_another_client_does(cluster, reading, ticks):
    draw, numbers = random.Random(1), iter(range(10_000))
    writers = [Producer(cluster.client | {"transactional.id": name}) for name in "ab"]
    for writer in writers:
        writer.init_transactions(60)
    for _ in range(8):
        for writer in writers:
            writer.begin_transaction()
        for writer in draw.choices([*writers, cluster.producer], k=5):
            for _ in range(3):
                writer.produce(ticks.name, b"%d" % next(numbers))
            writer.flush()
        for writer in draw.sample(writers, 2):
            draw.choice([writer.commit_transaction, writer.abort_transaction])()
    cluster.produce("rate-ticks", b"last")
    cluster.producer.flush()
    expected = [
        (each.offset(), each.timestamp()[1], each.value())
        for each in cluster.messages("rate-ticks")
    ]
    end = expected[-1][0] + 1
    assert 40 < len(expected) < 110

    async def from_each_offset(transport):
        return [await transport.poll([ticks], {ticks: offset}) for offset in range(end)]

    for offset, ((fetch,), ends) in enumerate(reading(from_each_offset)):
        found = list(zip(fetch.offsets, fetch.arrivals, fetch.payloads, strict=True))
        assert found == [each for each in expected if each[0] >= offset]
        assert (fetch.start, fetch.end) == (offset, ends[ticks])


def test_an_open_transaction_ends_the_input_and_is_reported(cluster, reading, ticks, caplog):
    writer = Producer(cluster.client | {"transactional.id": "open"})
    writer.init_transactions(60)
    writer.begin_transaction()
    for producer in (cluster.producer, writer, cluster.producer):
        producer.produce(ticks.name, b"{}")
        producer.flush()

    async def twice(transport):  # the first end is listed, and the second comes with the fetch
        first = await transport.poll([ticks], {ticks: 0})
        await asyncio.sleep(2.1)
        return [first, await transport.poll([ticks], {ticks: 0})]

    assert [(fetch.offsets, ends[ticks]) for (fetch,), ends in reading(twice)] == [([0], 1)] * 2
    assert "open at offset 1. Until its producer ends it, limits count none of the 2" in caplog.text

    async def written(transport):  # with no fetch, a fetch of one message, and an empty one
        polls = ({}, {ticks: 0}, {ticks: 1})
        return [
            await transport.written_ends((await transport.poll([ticks], wanted)).ends)
            for wanted in polls
        ]

    assert reading(written) == [{ticks: 3}] * 3


def test_a_broker_that_no_longer_leads_cannot_hide_a_message(tmp_path, apache_kafka):
    brokers, changes = TwoBrokers(tmp_path), Source("position-changes", 0)

    async def ends_after_each_move():
        ends = []
        async with kafka_transport(Kafka.from_environment(brokers.address, "")) as transport:
            await transport.starts([changes])
            for sent in range(6):
                await transport.ends([changes])
                await brokers.swap_leader(changes.name)
                writer = Producer({"bootstrap.servers": brokers.address, "retry.backoff.ms": 10})
                writer.produce(changes.name, b"{}", partition=0)
                assert writer.flush(60) == 0
                ends.append((await transport.poll([changes], {changes: sent})).ends[changes])
        return ends

    try:
        brokers.start().create_topics("", partitions=1)
        assert asyncio.run(ends_after_each_move()) == [1, 2, 3, 4, 5, 6]
    finally:
        brokers.kill()


def test_a_huge_batch_gets_past_a_partition_that_always_has_messages(cluster, reading, ticks):
    changes = Source(cluster.prefix + "position-changes", 0)
    larger = ConfigEntry(
        "max.message.bytes", "4000000", incremental_operation=AlterConfigOpType.SET
    )
    topic = ConfigResource("topic", changes.name, incremental_configs=[larger])
    cluster.broker.admin.incremental_alter_configs([topic])[topic].result()
    cluster.produce("rate-ticks", b"{}")
    cluster.producer.flush()
    writer = Producer(cluster.client | {"message.max.bytes": 4_000_000})
    while not cluster.messages("position-changes"):  # the broker hears of the limit a moment later
        writer.produce(changes.name, b"x" * 3_000_000, partition=0)
        writer.flush()

    async def twice(transport):
        wanted = {ticks: 0, changes: 0}
        return [(await transport.poll(list(wanted), wanted)).fetches for _ in range(2)]

    sizes = [[len(fetch.payloads[0]) for fetch in fetches] for fetches in reading(twice)]
    assert sizes == [[2], [3_000_000, 2]]


def test_an_offset_that_is_gone_is_never_skipped(cluster, reading, ticks):
    for _ in range(3):
        cluster.produce("rate-ticks", b"{}")
    cluster.producer.flush()
    (deleting,) = cluster.broker.admin.delete_records([TopicPartition(*ticks, 2)]).values()
    deleting.result()

    with pytest.raises(ServiceError, match="rate-ticks partition 0 no longer has offset 1"):
        reading(lambda transport: transport.poll([ticks], {ticks: 1}))


def test_the_faust_agent_delivers_ticks_and_changes_from_where_it_is_told(cluster, reading, ticks):
    """A worker would hide a broken agent, since its idle loop also polls now and then."""
    changes = Source(cluster.prefix + "position-changes", 2)
    for source in (ticks, changes):
        for payload in (b"a", b"b", b"c"):
            cluster.producer.produce(source.name, payload, partition=source.partition)
    cluster.producer.flush()

    class Inbox:
        def __init__(self):
            self.offsets, self.payloads, self.done = {ticks: 1, changes: 2}, {}, asyncio.Event()

        def assign(self, shards):
            self.shards = shards

        async def idle(self):
            pass

        async def wanted(self):
            return dict(self.offsets)

        def deliver(self, fetch):
            self.offsets[fetch.source], self.payloads[fetch.source] = fetch.end, fetch.payloads
            if len(self.payloads) == 2:
                self.done.set()

    async def until_delivered(transport):
        inbox = Inbox()

        async def outcome():
            await asyncio.wait_for(inbox.done.wait(), 60)
            seen.extend([inbox.shards, inbox.payloads])

        await run_together(transport.read(inbox), outcome())

    seen = []
    reading(until_delivered)

    assert seen == [{0, 1, 2, 3}, {ticks: [b"b", b"c"], changes: [b"c"]}]
