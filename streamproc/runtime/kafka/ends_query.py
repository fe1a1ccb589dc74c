"""Asks the leaders where partitions end, as every round and every check must."""

import asyncio
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from confluent_kafka import OFFSET_END, Consumer, KafkaError, KafkaException

from streamproc.messages.batch import Source
from streamproc.runtime.failures import Failures
from streamproc.runtime.kafka.admin import Admin
from streamproc.runtime.kafka.cluster import partition_at
from streamproc.runtime.kafka.complaints import Complaints
from streamproc.runtime.kafka.consumers import open_consumer
from streamproc.runtime.topics import name_partition

_TIMEOUT_S = 1.0
_POLL_EVERY_S = 1.0


class EndsQuery:
    """Gives what `Admin.ends` does, in half the time. With `as_written`, `Admin.written_ends`.

    It asks through a consumer that fetches nothing, so no fetch holds up its connection. If that
    fails, the admin client is asked, which can say better why.
    """

    def __init__(self, admin: Admin, failures: Failures, *, as_written: bool = False) -> None:
        self._admin = admin
        self._failures = failures
        self._as_written = as_written
        # Only this thread touches the consumer.
        self._thread = ThreadPoolExecutor(1, "ends")
        self._consumer: Consumer | None = None
        self._complaints = Complaints(failures)
        self._polled_s = 0.0

    async def __call__(self, sources: Sequence[Source]) -> dict[Source, int]:
        """Return the ends, from a request that is sent after this call."""
        if not sources:
            return {}
        with self._failures.tolerating("reaching Kafka", ("ends", self._as_written)):
            return await asyncio.wrap_future(self._thread.submit(self._ask, sources))
        return await (self._admin.written_ends if self._as_written else self._admin.ends)(sources)

    async def aclose(self) -> None:
        """Close the connections."""
        closed = self._thread.submit(self._close)
        self._thread.shutdown(wait=False)
        await asyncio.wait([asyncio.wrap_future(closed)], timeout=3)

    def _ask(self, sources: Sequence[Source]) -> dict[Source, int]:
        consumer = self._open()
        wanted = [partition_at(source, OFFSET_END) for source in sources]
        try:
            if time.monotonic() - self._polled_s > _POLL_EVERY_S:
                self._polled_s = time.monotonic()
                consumer.poll(0)  # to hear its complaints
            found = consumer.offsets_for_times(wanted, _TIMEOUT_S)
        except KafkaException as error:
            self._close()
            raise self._complaints.failure("asking where the inputs end", error) from None
        for source, end in zip(sources, found, strict=True):
            if end.error or end.offset < 0:
                self._close()
                cause = end.error or KafkaError(KafkaError.LEADER_NOT_AVAILABLE)
                raise self._complaints.failure(f"asking where {name_partition(source)} ends", cause)
        return {source: end.offset for source, end in zip(sources, found, strict=True)}

    def _open(self) -> Consumer:
        if self._consumer is None:
            self._consumer = open_consumer(
                self._admin.kafka, {}, self._complaints, with_aborted=self._as_written
            )
        return self._consumer

    def _close(self) -> None:
        if self._consumer is not None:
            consumer, self._consumer = self._consumer, None
            consumer.close()
