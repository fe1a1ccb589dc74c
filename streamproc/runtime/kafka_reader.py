"""Reads partitions from the offsets that the shards ask for, whatever Kafka has committed."""

import time
from collections.abc import Mapping
from typing import Any

from aiokafka import TopicPartition
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.errors import IllegalStateError, NoOffsetForPartitionError, OffsetOutOfRangeError

from streamproc.batch import Source
from streamproc.errors import ServiceError
from streamproc.runtime.transport import Fetch

_POLL_MS = 100
_LOG_APPEND_TIME = 1
_MAX_RECORDS = 10_000


def _unwrapped(key: bytes) -> bytes:
    """As a `key_deserializer`, marks a consumer that takes records as the parser gives them."""
    return key


# Wrapping each record in a `ConsumerRecord` would cost more than decoding it.
_wrap = PartitionRecords._consumer_record
PartitionRecords._consumer_record = lambda self, partition, record: (
    record if self._key_deserializer is _unwrapped else _wrap(self, partition, record)
)

CONSUMER_OPTIONS = {
    "key_deserializer": _unwrapped,
    "enable_auto_commit": False,
    # Any reset would skip or repeat messages without a word.
    "auto_offset_reset": "none",
    "isolation_level": "read_committed",
    "fetch_max_wait_ms": _POLL_MS,
    "max_partition_fetch_bytes": 1 << 20,
    "request_timeout_ms": 15_000,
}


class Reader:
    def __init__(self, consumer: Any) -> None:
        self._consumer = consumer
        self._positions: dict[Any, int] = {}

    def forget_positions(self) -> None:
        """A rebalance has reset the consumer's."""
        self._positions = {}

    async def poll(self, wanted: Mapping[Source, int]) -> list[Fetch]:
        consumer, positions = self._consumer, self._positions
        assigned = consumer.assignment()
        starts = {TopicPartition(*source): offset for source, offset in wanted.items()}
        starts = {
            partition: offset for partition, offset in starts.items() if partition in assigned
        }
        try:
            for partition, offset in starts.items():
                if positions.get(partition) != offset:
                    consumer.seek(partition, offset)
                    positions[partition] = offset
            # With no partition named, the consumer would read them all.
            named = starts or [TopicPartition("", 0)]
            found = await consumer.getmany(*named, timeout_ms=_POLL_MS, max_records=_MAX_RECORDS)
            if positions is not self._positions or consumer.assignment() is not assigned:
                raise IllegalStateError
            for partition in starts:
                # Transaction markers move the position without being records.
                positions[partition] = await consumer.position(partition)
        except (IllegalStateError, NoOffsetForPartitionError):
            self.forget_positions()
            return []
        except OffsetOutOfRangeError as error:
            ((topic, number), offset), *_ = error.args[0].items()
            raise ServiceError(
                f"{topic} partition {number} no longer has offset {offset}: messages were deleted "
                "before they were read, or the topic was recreated. Start again to see the ways out"
            ) from None
        return [
            _fetch(Source(*partition), start, positions[partition], found.get(partition, []))
            for partition, start in starts.items()
            if positions[partition] > start
        ]


def _fetch(source: Source, start: int, end: int, records: list[Any]) -> Fetch:
    arrivals = [record.timestamp for record in records]
    if records and records[0].timestamp_type != _LOG_APPEND_TIME:
        # The stamps are the producer's own, and may be missing or lie in the future.
        now_ms = time.time_ns() // 1_000_000
        arrivals = [stamp if stamp and 0 < stamp < now_ms else now_ms for stamp in arrivals]
    offsets = [record.offset for record in records]
    return Fetch(source, start, end, offsets, arrivals, [record.value or b"" for record in records])
