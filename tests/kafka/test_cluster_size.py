"""Kafka 4 has no ZooKeeper, so the refusal of a cluster that has is made up here."""

import asyncio

from confluent_kafka import KafkaError

from streamproc.runtime.kafka.admin import connect_admin
from streamproc.runtime.kafka.cluster import Kafka
from streamproc.runtime.kafka.provision import _size_if_small


def test_a_count_of_available_brokers_is_not_taken_for_the_size(managed_kafka):
    words = "Replication factor: 3 larger than available brokers: 2."
    errors = {"rate-ticks": KafkaError(KafkaError.INVALID_REPLICATION_FACTOR, words)}

    async def size():
        async with connect_admin(Kafka.from_environment(managed_kafka.address, "")) as admin:
            return await _size_if_small(admin, errors)

    assert asyncio.run(size()) == 1  # the broker's offsets.topic.replication.factor
