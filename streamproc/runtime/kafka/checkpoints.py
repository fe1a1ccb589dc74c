"""Workers' checkpoints. Each is the metadata of an offset that is committed to a consumer group."""

import logging

from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition

from streamproc.runtime.failures import KafkaFailure
from streamproc.runtime.kafka.admin import Admin, Request
from streamproc.runtime.kafka.complaints import words_of
from streamproc.runtime.transport import Checkpoint

log = logging.getLogger(__name__)


async def read_checkpoint(admin: Admin, shard: int) -> Checkpoint | None:
    """Return a shard's checkpoint, if it has one."""
    wanted = _in_group(admin, TopicPartition(admin.kafka.topics.changes, shard))
    noted = await _ask(
        admin,
        f"reading the checkpoint of {_name(admin, shard)} from the group",
        lambda client, timeout_s: client.list_consumer_group_offsets(
            wanted, request_timeout=timeout_s
        ),
    )
    if noted.offset < 0:
        return None
    try:
        epoch, commit = map(int, (noted.metadata or "").split())
    except ValueError:
        log.warning(
            "The offsets of the group %s were set by hand, so a rollback of partition %d in Redis "
            "before now would not be noticed",
            *(admin.kafka.progress_group, shard),
        )
        return None
    return Checkpoint(epoch, commit)


async def write_checkpoint(admin: Admin, shard: int, offset: int, checkpoint: Checkpoint) -> None:
    """Store a shard's checkpoint, with the offset of its next position change."""
    metadata = f"{checkpoint.epoch} {checkpoint.commit}"
    noted = _in_group(admin, TopicPartition(admin.kafka.topics.changes, shard, offset, metadata))
    await _ask(
        admin,
        f"writing the checkpoint of {_name(admin, shard)} to the group",
        lambda client, timeout_s: client.alter_consumer_group_offsets(
            noted, request_timeout=timeout_s
        ),
    )


def _name(admin: Admin, shard: int) -> str:
    """Name the partition. Kafka asks for a right to it, as well as to the group."""
    return f"{admin.kafka.topics.changes} partition {shard}"


def _in_group(admin: Admin, partition: TopicPartition) -> list[ConsumerGroupTopicPartitions]:
    return [ConsumerGroupTopicPartitions(admin.kafka.progress_group, [partition])]


async def _ask(admin: Admin, doing: str, request: Request[str]) -> TopicPartition:
    """Return the one partition of a group's reply, which has an error of its own."""
    (reply,) = (await admin.ask(doing, request)).values()
    partition: TopicPartition = reply.topic_partitions[0]
    if partition.error:
        admin.renew()
        raise KafkaFailure(f"{doing} {admin.kafka.progress_group}: {words_of(partition.error)}")
    return partition
