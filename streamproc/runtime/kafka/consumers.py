"""Makes librdkafka consumers that read from the offsets they are given, outside any group."""

from collections.abc import Mapping
from typing import Any

from confluent_kafka import Consumer, KafkaError

from streamproc.messages.batch import Source
from streamproc.runtime.kafka.cluster import Kafka, partition_at
from streamproc.runtime.kafka.complaints import Complaints
from streamproc.runtime.kafka.token_clients import open_client

# The partition no longer has the next offset, and librdkafka has stopped reading it.
OFFSET_GONE = (KafkaError._AUTO_OFFSET_RESET, KafkaError._LOG_TRUNCATION)
# A batch cannot be read, and librdkafka goes on to the next.
UNREADABLE = (KafkaError._BAD_MSG, KafkaError._BAD_COMPRESSION, KafkaError._NOT_IMPLEMENTED)

_SETTINGS = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "auto.offset.reset": "error",
    "check.crcs": True,
    # A partition that is resumed joins the next fetch, so this is how long it may have to wait.
    "fetch.wait.max.ms": 100,
    "fetch.error.backoff.ms": 200,
    "fetch.max.bytes": 4 * 2**20,
    "max.partition.fetch.bytes": 2**19,
    # librdkafka stops fetching while its queue holds this much, and looks again this often.
    "queued.min.messages": 20_000,
    "queued.max.messages.kbytes": 8192,
    "fetch.queue.backoff.ms": 10,
}


def open_consumer(
    kafka: Kafka,
    offsets: Mapping[Source, int],
    complaints: Complaints,
    settings: Mapping[str, Any] | None = None,
    *,
    with_aborted: bool = False,
) -> Consumer:
    """Return a consumer that has begun to fetch from `offsets`. The caller closes it.

    `with_aborted` makes it read what transactions hide, whether they are open or were aborted.
    """
    # confluent-kafka insists on a group. The consumer neither joins it nor commits to it.
    own = {"group.id": kafka.progress_group}
    own["isolation.level"] = "read_uncommitted" if with_aborted else "read_committed"
    consumer = open_client(
        Consumer, kafka.settings(complaints) | _SETTINGS | own | dict(settings or {})
    )
    consumer.assign([partition_at(source, offset) for source, offset in offsets.items()])
    return consumer
