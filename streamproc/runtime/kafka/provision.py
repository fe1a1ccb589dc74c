"""Makes the topics."""

import asyncio

from confluent_kafka import KafkaError
from confluent_kafka.admin import NewTopic

from streamproc.errors import ServiceError
from streamproc.runtime.kafka.admin import connect_admin
from streamproc.runtime.kafka.cluster import Kafka
from streamproc.runtime.kafka.complaints import words_of
from streamproc.runtime.kafka.topic_settings import SETTINGS, SINGLE_PARTITION


async def create_topics(kafka: Kafka, partitions: int, replication: int | None) -> dict[str, bool]:
    """Make the topics that are missing. Return for each topic whether it is new."""
    async with connect_admin(kafka) as admin:
        existing = await admin.describe(kafka.topics)
        # A book's commands must land on the partition of its changes.
        if changes := existing.get(kafka.topics.changes):
            partitions = changes.partitions
        described = await admin.ask(
            "describing the",
            lambda client, timeout_s: {
                "cluster": client.describe_cluster(request_timeout=timeout_s)
            },
        )
        replication = replication or min(3, len(described["cluster"].nodes))
        durable = {"min.insync.replicas": "2"} if replication > 2 else {}
        wanted = [
            NewTopic(
                name,
                1 if role in SINGLE_PARTITION else partitions,
                replication,
                config=SETTINGS[role] | durable,
            )
            for role, name in kafka.topics._asdict().items()
            if name not in existing
        ]
        outcomes = await admin.ask_each(
            lambda client, timeout_s: (
                client.create_topics(wanted, request_timeout=timeout_s) if wanted else {}
            )
        )
        for name, error in outcomes.items():
            if error and error.code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise ServiceError(f"Kafka refused to create {name}: {words_of(error)}")
        for _ in range(100):  # a broker learns of a new topic a moment after it is made
            if len(await admin.describe(kafka.topics)) == len(kafka.topics):
                break
            await asyncio.sleep(0.1)
    return {name: name not in existing for name in kafka.topics}
