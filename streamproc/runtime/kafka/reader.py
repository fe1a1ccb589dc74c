"""Reads partitions from the offsets that the shards ask for, whatever Kafka has committed.

It sends fetch requests over aiokafka's connections itself. A consumer keeps positions and buffers
of its own, and cannot say how fresh its idea of a partition's end is. Here one request gives both
the messages and the ends.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from aiokafka import TopicPartition, errors
from aiokafka.consumer.fetcher import READ_COMMITTED, READ_UNCOMMITTED
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.memory_records import MemoryRecords

from streamproc.errors import ServiceError
from streamproc.messages.batch import Source
from streamproc.runtime.transport import Fetch, Poll

log = logging.getLogger(__name__)

CONSUMER_OPTIONS = {
    "enable_auto_commit": False,
    "auto_offset_reset": "none",
    "isolation_level": "read_committed",
    "request_timeout_ms": 15_000,
}

_WAIT_MS = 100
_LOG_APPEND_TIME = 1
_LATEST = -1
_REQUEST_BYTES = 16 * 2**20
_PARTITION_BYTES = 2**20
_ENOUGH_RECORDS = 10_000
_LONG_TRANSACTION_S = 2
_WARN_EVERY_S = 60
# A broker answers a connection in order, so a request that waits needs one of its own. aiokafka
# keeps one for each broker and group, and uses groups 0 and 1.
_PROMPT, _WAITING = 0, 2


class _LeaderFetch(FetchRequest):  # type: ignore[misc]
    """A fetch request that only a partition's leader answers.

    From version 11 a follower answers too, so an old leader would give its own, lagging end.
    """

    def prepare(self, versions: dict[int, tuple[int, int]]) -> Any:
        oldest, newest = versions[self.API_KEY]
        return super().prepare({self.API_KEY: (oldest, min(newest, 10))})


def never_fetch(consumer: Any) -> None:
    """Pause a consumer on all its partitions.

    Each is given a position first, or the consumer would look for one again and again.
    """
    for partition in consumer.assignment():
        consumer.seek(partition, 0)
        consumer.pause(partition)


class Reader:
    """Fetches messages and offsets from each partition's leader.

    `consumer` is assigned every input, which keeps their leaders known, and fetches none.
    """

    def __init__(self, consumer: Any) -> None:
        self._consumer = consumer
        self._client = consumer._client
        self._waiting: dict[int, asyncio.Task[Poll]] = {}
        # A new leader may give too early an end in a fetch, but refuses to list one until it knows.
        self._trusted_leaders: dict[Source, int | None] = {}
        # Only a request's first partition with messages is sure to get a batch that is too large.
        self._passed_over: set[Source] = set()
        self._held: dict[Source, tuple[int, float]] = {}  # at which offset, and when to say so
        self._written: dict[Source, int] = {}  # the `written_ends` that came with the latest poll

    async def starts(self, sources: Sequence[Source]) -> dict[Source, int]:
        """Return the offset of the oldest message that each partition still holds."""
        return _by_source(await self._consumer.beginning_offsets(partitions_of(sources)))

    async def ends(self, sources: Sequence[Source]) -> dict[Source, int]:
        """Ask the leaders for the offset after each partition's last committed message."""
        leaders = {source: self._leader(source) for source in sources}
        ends = _by_source(await self._consumer.end_offsets(partitions_of(sources)))
        self._trusted_leaders |= leaders
        return ends

    async def poll(self, sources: Sequence[Source], wanted: Mapping[Source, int]) -> Poll:
        """Fetch `wanted` without waiting for messages, and return the ends of `sources` too.

        Every end comes from a request that this call sends, which pre-trade checks rely on.
        """
        self._written = {}
        by_leader = self._by_leader(wanted)
        asked = [self._ask(leader, offsets, wait_ms=0) for leader, offsets in by_leader.items()]
        answers = [await asked[0]] if len(asked) == 1 else await asyncio.gather(*asked)
        ends = {source: end for answer in answers for source, end in answer.ends.items()}
        if unknown := [source for source in sources if source not in ends]:
            ends |= await self.ends(unknown)
        return Poll([fetch for answer in answers for fetch in answer.fetches], ends)

    async def written_ends(self, sources: Sequence[Source]) -> dict[Source, int]:
        """Return where each partition ends if open transactions count, as of the latest poll.

        A fetch's reply has that, so the leaders are asked only about what the poll did not fetch.
        """
        written = {source: self._written[source] for source in sources if source in self._written}
        unknown = {source: _LATEST for source in sources if source not in written}
        for leader, times in self._by_leader(unknown).items():
            topics = defaultdict(list)
            for (topic, partition), latest in times.items():
                topics[topic].append((partition, latest))
            request = OffsetRequest(-1, READ_UNCOMMITTED, list(topics.items()))
            with suppress(errors.KafkaError, OSError):
                for topic, partitions in (await self._client.send(leader, request)).topics:
                    for partition, code, _, offset, *_ in partitions:
                        if not code:
                            written[Source(topic, partition)] = offset
        return written

    async def wait(self, wanted: Mapping[Source, int]) -> list[Fetch]:
        """Wait briefly for any broker to have messages, and return them.

        The other brokers' answers go to a later call. They may be old by then, so no ends are taken
        from them.
        """
        for leader, offsets in self._by_leader(wanted).items():
            if leader not in self._waiting:
                self._waiting[leader] = asyncio.create_task(self._ask(leader, offsets, _WAIT_MS))
        if not self._waiting:
            await asyncio.sleep(_WAIT_MS / 1000)
            return []
        await asyncio.wait(self._waiting.values(), return_when=asyncio.FIRST_COMPLETED)
        done = [leader for leader, task in self._waiting.items() if task.done()]
        return [fetch for leader in done for fetch in self._waiting.pop(leader).result().fetches]

    async def aclose(self) -> None:
        """Cancel the requests that are still waiting."""
        for task in self._waiting.values():
            task.cancel()
        await asyncio.gather(*self._waiting.values(), return_exceptions=True)

    def _leader(self, source: Source) -> int | None:
        leader: int | None = self._client.cluster.leader_for_partition(TopicPartition(*source))
        return None if leader == -1 else leader

    def _by_leader(self, wanted: Mapping[Source, int]) -> dict[int, dict[Source, int]]:
        grouped: dict[int, dict[Source, int]] = defaultdict(dict)
        for source in sorted(wanted, key=self._passed_over.__contains__, reverse=True):
            if (leader := self._leader(source)) is None:
                self._lose_track(source)
            else:
                grouped[leader][source] = wanted[source]
        return grouped

    def _lose_track(self, source: Source) -> None:
        self._trusted_leaders.pop(source, None)
        self._client.force_metadata_update()

    async def _ask(self, leader: int, wanted: Mapping[Source, int], wait_ms: int) -> Poll:
        """Send one fetch request. The result leaves out what the broker cannot answer for now."""
        topics = defaultdict(list)
        for (topic, partition), offset in wanted.items():
            topics[topic].append((partition, offset, _PARTITION_BYTES))
        request = _LeaderFetch(wait_ms, 1, _REQUEST_BYTES, READ_COMMITTED, list(topics.items()))
        answer = Poll([], {})
        unanswered = set(wanted)
        with suppress(errors.KafkaError, OSError):
            reply = await self._client.send(leader, request, group=_WAITING if wait_ms else _PROMPT)
            for topic, partitions in reply.topics:
                for partition, code, written, end, *_, aborted, packed in partitions:
                    source = Source(topic, partition)
                    if code:
                        _raise_if_lasting(source, wanted[source], errors.for_code(code))
                        continue
                    fetch = _unpack(source, wanted[source], packed, aborted or [])
                    self._watch_transactions(source, end, written)
                    self._note(answer, fetch, end, leader)
                    if not wait_ms and source in answer.ends:
                        self._written[source] = written
                    unanswered.discard(source)
        for source in unanswered:
            self._lose_track(source)
        if unanswered and wait_ms:
            await asyncio.sleep(wait_ms / 1000)
        return answer

    def _note(self, answer: Poll, fetch: Fetch, end: int, leader: int) -> None:
        if fetch.end > fetch.start:
            answer.fetches.append(fetch)
            self._passed_over.discard(fetch.source)
        elif end > fetch.start:
            self._passed_over.add(fetch.source)
        if self._trusted_leaders.get(fetch.source) == leader and end >= fetch.end:
            answer.ends[fetch.source] = end

    def _watch_transactions(self, source: Source, end: int, written: int) -> None:
        """Warn of a transaction that stays open: it hides what follows, and no lag shows that."""
        if written <= end:
            return
        held_at, warn_s = self._held.get(source, (None, 0.0))
        if held_at != end:
            self._held[source] = end, time.monotonic() + _LONG_TRANSACTION_S
        elif time.monotonic() > warn_s:
            self._held[source] = end, time.monotonic() + _WARN_EVERY_S
            log.warning(
                "%s partition %d has a transaction open at offset %d. Until its producer ends it, "
                "limits count none of the %d messages from there, and checks are refused",
                *(source.name, source.partition, end, written - end),
            )


def partitions_of(sources: Iterable[Source]) -> list[Any]:
    """Return the sources as aiokafka's `TopicPartition`s."""
    return [TopicPartition(*source) for source in sources]


def _by_source(offsets: Mapping[Any, int]) -> dict[Source, int]:
    return {Source(*partition): offset for partition, offset in offsets.items()}


def _raise_if_lasting(source: Source, offset: int, error: type) -> None:
    if error is errors.OffsetOutOfRangeError:
        raise ServiceError(
            f"{source.name} partition {source.partition} no longer has offset {offset}: messages "
            "were deleted before they were read, or the topic was recreated. Start again to see "
            "the ways out"
        )
    if error is errors.TopicAuthorizationFailedError:
        raise ServiceError(f"Kafka does not allow this user to read {source.name}")


def _unpack(source: Source, start: int, packed: bytes, aborted: list[tuple[int, int]]) -> Fetch:
    offsets: list[int] = []
    arrivals: list[int] = []
    payloads: list[bytes] = []
    end = start
    for batch, records in _batches(source, packed, aborted) if packed else ():
        if records and records[0].offset < start:
            records = [record for record in records if record.offset >= start]
        if len(records) == batch.next_offset - batch.base_offset:
            offsets += range(batch.base_offset, batch.next_offset)
        else:
            offsets += [record.offset for record in records]
        arrivals += _arrivals(records)
        payloads += [record.value or b"" for record in records]
        end = max(end, batch.next_offset)
        if len(offsets) >= _ENOUGH_RECORDS:
            break
    return Fetch(source, start, end, offsets, arrivals, payloads)


def _batches(
    source: Source, packed: bytes, aborted: list[tuple[int, int]]
) -> Iterator[tuple[Any, list[Any]]]:
    """Yield each whole batch, with its records unless it is a marker or was aborted."""
    batches = MemoryRecords(packed)
    aborting: set[int] = set()  # producers that are within a transaction that was aborted
    to_come = sorted(aborted, key=lambda producer_and_offset: -producer_and_offset[1])
    while batches.has_next():
        batch = batches.next_batch()
        if not batch.validate_crc():
            raise ServiceError(f"{source.name} partition {source.partition} has a corrupt batch")
        while to_come and to_come[-1][1] <= batch.base_offset:
            aborting.add(to_come.pop()[0])
        if batch.is_control_batch:
            if any(ControlRecord.parse(marker.key) == ABORT_MARKER for marker in batch):
                aborting.discard(batch.producer_id)
            yield batch, []
        else:
            is_aborted = batch.is_transactional and batch.producer_id in aborting
            yield batch, [] if is_aborted else list(batch)


def _arrivals(records: list[Any]) -> list[int]:
    """Return the arrival times of one batch's records. The broker stamps a batch as a whole."""
    if records and records[0].timestamp_type == _LOG_APPEND_TIME:
        return [records[0].timestamp] * len(records)
    # The stamps are the producer's own, and may be missing or lie in the future.
    now_ms = time.time_ns() // 1_000_000
    stamps = (record.timestamp for record in records)
    return [stamp if stamp and 0 < stamp < now_ms else now_ms for stamp in stamps]
