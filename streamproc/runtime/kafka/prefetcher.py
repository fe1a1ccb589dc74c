"""One librdkafka consumer, which reads some partitions forwards from the offsets it is given."""

import asyncio
import re
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from confluent_kafka import (
    TIMESTAMP_LOG_APPEND_TIME,
    KafkaException,
    Message,
)

from streamproc.errors import ServiceError
from streamproc.messages.batch import Source
from streamproc.runtime.failures import Failures
from streamproc.runtime.kafka.cluster import Kafka, partition_at
from streamproc.runtime.kafka.complaints import Complaints, words_of
from streamproc.runtime.kafka.consumers import OFFSET_GONE, UNREADABLE, open_consumer
from streamproc.runtime.kafka.window import Window
from streamproc.runtime.topics import name_partition
from streamproc.runtime.transport import Fetch

# Only its debug log names the errors that librdkafka retries by itself.
_DEBUG_LOG = {"debug": "topic", "log_level": 7}
_ROWS_AT_A_TIME = 10_000
_ALL_ROWS = 1_000_000
# A wait does not end for a transaction's marker, so this is how late one may be noticed.
_WAIT_S = 0.02
_RETRIED_FETCH = re.compile(r"(\S+) \[(\d+)\]: broker unavailable: fetch: (.*)")


class Prefetcher:
    """Fills a `Window` for each of its partitions. It never seeks: to go back, make another.

    librdkafka fetches on threads of its own, into one queue. `collect` empties that queue on the
    caller's thread. Only `wait`, which must block, needs a thread in Python.
    """

    def __init__(
        self,
        kafka: Kafka,
        failures: Failures,
        offsets: Mapping[Source, int],
        *,
        with_aborted: bool = False,
    ) -> None:
        self.windows = {source: Window(source, offset) for source, offset in offsets.items()}
        self._only_source = next(iter(offsets)) if len(offsets) == 1 else None
        self._failures = failures
        self._paused: set[Source] = set()
        self._thread = ThreadPoolExecutor(1, "consumer")
        self._waiting: Future[Message | None] | None = None
        self._woken: asyncio.Future[Message | None] | None = None
        settings = _DEBUG_LOG | {"logger": self}
        self._consumer = open_consumer(
            kafka, offsets, Complaints(failures), settings, with_aborted=with_aborted
        )

    @property
    def is_waiting(self) -> bool:
        """Whether its thread is in the consumer, which no other may use meanwhile."""
        return self._waiting is not None and not self._waiting.done()

    def wait(self) -> asyncio.Future[Any]:
        """Return a future that is done when there is a message to `collect`, or after a moment."""
        if self._waiting is None or self._woken is None:
            self._waiting = self._thread.submit(self._consumer.poll, _WAIT_S)
            self._woken = asyncio.wrap_future(self._waiting)
        return self._woken

    def collect(self, ends: Mapping[Source, int], rows: int = _ROWS_AT_A_TIME) -> None:
        """Move what has been fetched into the windows. `ends` is where partitions last ended."""
        if self.is_waiting:
            return
        waited, self._waiting = self._waiting, None
        try:
            first = waited.result() if waited else None
            messages = self._consumer.consume(rows, 0)
        except KafkaException as error:
            raise ServiceError(f"the Kafka consumer failed: {words_of(error.args[0])}") from None
        if first is not None:
            messages.insert(0, first)
        if any(map(Message.error, messages)):
            messages = [message for message in messages if not self._is_error(message)]
        for source, own in self._by_source(messages).items():
            self._add(source, own)
        if len(messages) < rows:
            self._pass_markers(ends)

    def pause(self, source: Source) -> None:
        """Stop fetching a partition, so that the others in the queue can be reached."""
        if source not in self._paused and not self.is_waiting:
            self.collect({}, _ALL_ROWS)  # a pause throws away whatever is still queued
            self._paused.add(source)
            self._consumer.pause([partition_at(source)])

    def resume(self, source: Source) -> None:
        """Go on fetching a partition, if it was paused."""
        if source in self._paused and not self.is_waiting:
            self._paused.remove(source)
            self._consumer.resume([partition_at(source)])

    def drop(self, source: Source) -> None:
        """Stop reading a partition for good."""
        if not self.is_waiting:
            del self.windows[source]
            self._consumer.incremental_unassign([partition_at(source)])

    def close(self) -> Future[None]:
        """Close the consumer. Return a future that is done when it is closed."""
        closed = self._thread.submit(self._consumer.close)
        self._thread.shutdown(wait=False)
        return closed

    def log(self, level: int, form: str, facility: str, client: str, line: str) -> None:
        """Take a line of librdkafka's log, as a logger would, and keep it if a fetch has failed."""
        if facility == "BROKERUA" and (retried := _RETRIED_FETCH.search(line)):
            self._note_error(Source(retried[1], int(retried[2])), retried[3])

    def _is_error(self, message: Message) -> bool:
        """Return whether a message is an error, and if so note it. Raise if it cannot pass."""
        error = message.error()
        if error is None:
            return False
        source = Source(message.topic() or "", message.partition() or 0)
        if error.code() in OFFSET_GONE:
            if source in self.windows:
                raise ServiceError(
                    f"{name_partition(source)} no longer has offset {self.windows[source].end}: "
                    "messages were deleted before they were read, or the topic was recreated or "
                    "truncated. Start again to see the ways out"
                )
        elif error.code() in UNREADABLE:
            raise ServiceError(f"{name_partition(source)} has a corrupt batch: {words_of(error)}")
        else:
            self._note_error(source, words_of(error))
        return True

    def _note_error(self, source: Source, cause: str) -> None:
        if window := self.windows.get(source):
            window.error = cause
            cause = f"reading {name_partition(source)}: {cause}"
        self._failures.note("reaching Kafka", cause, source.name)

    def _by_source(self, messages: list[Message]) -> dict[Source, list[Message]]:
        if self._only_source and messages:
            return {self._only_source: messages}
        grouped: dict[Any, list[Message]] = defaultdict(list)
        for message in messages:
            grouped[message.topic(), message.partition()].append(message)
        return {Source(*key): own for key, own in grouped.items() if key in self.windows}

    def _add(self, source: Source, messages: list[Any]) -> None:
        window = self.windows[source]
        assert messages[0].offset() >= window.end
        offsets: Sequence[int] = range(messages[0].offset(), messages[-1].offset() + 1)
        if len(offsets) != len(messages):
            offsets = [message.offset() for message in messages]
        payloads: list[Any] = list(map(Message.value, messages))
        if not all(payloads):
            payloads = [payload or b"" for payload in payloads]
        end = offsets[-1] + 1
        window.add(Fetch(source, window.end, end, offsets, _arrivals(messages), payloads))

    def _pass_markers(self, ends: Mapping[Source, int]) -> None:
        """Move each window past markers and aborted messages, which librdkafka leaves out."""
        behind = [source for source, each in self.windows.items() if each.end < ends.get(source, 0)]
        if not behind:
            return
        for position in self._consumer.position([partition_at(source) for source in behind]):
            window = self.windows[Source(position.topic, position.partition)]
            if position.offset > window.end:
                window.add(Fetch(window.source, window.end, position.offset, [], [], []))


def _arrivals(messages: list[Message]) -> list[int]:
    """Return when each message arrived: by the broker's stamp, or else by the producer's."""
    if messages[0].timestamp()[0] == messages[-1].timestamp()[0] == TIMESTAMP_LOG_APPEND_TIME:
        return [stamp for _, stamp in map(Message.timestamp, messages)]
    # A producer's stamp may be missing, or lie in the future.
    now_ms = time.time_ns() // 1_000_000
    return [
        stamp if kind == TIMESTAMP_LOG_APPEND_TIME or 0 < stamp < now_ms else now_ms
        for kind, stamp in map(Message.timestamp, messages)
    ]
