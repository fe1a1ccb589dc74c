"""Writes messages to Kafka, through librdkafka's idempotent producer."""

import asyncio
import threading
import time
import weakref
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import groupby
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer

from streamproc.runtime.failures import Failures, KafkaFailure
from streamproc.runtime.kafka.cluster import Kafka
from streamproc.runtime.kafka.complaints import Complaints, words_of
from streamproc.runtime.kafka.token_clients import open_client
from streamproc.runtime.tasks import wait_for
from streamproc.runtime.topics import Addressed, partition_of
from streamproc.runtime.transport import Outgoing

_SETTINGS = {
    "enable.idempotence": True,
    # Without this, a message could be written after one before it had failed.
    "enable.gapless.guarantee": True,
    "partitioner": "murmur2_random",  # as Kafka's Java client does it
    # The first message of a call leaves at once. The rest are batched while it is on its way.
    "linger.ms": 0,
    "batch.size": 2**18,
    "message.max.bytes": 2**20,
    # Every caller waits for its messages to be acknowledged, which is what bounds the queue.
    "queue.buffering.max.messages": 0,
    "request.timeout.ms": 5000,
    # librdkafka would time out each message on its own, and go on to write the next.
    "delivery.timeout.ms": 0,
}
_POLL_S = 0.1
_ANY_PARTITION = -1  # the partitioner chooses, by the key
# These say only that some other message has failed.
_CONSEQUENCES = (KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT, KafkaError._FATAL)

_Target = tuple[str, int]  # a topic, and a partition or `_ANY_PARTITION`


class Writer:
    """Sends messages, each to the partition where it belongs.

    A call fails if a partition that it waits on acknowledges nothing for `timeout_s`. Any failure
    ends the producer, and the next call makes a new one, so no failure outlives its cause.
    """

    def __init__(
        self, kafka: Kafka, shards: int, failures: Failures | None = None, timeout_s: float = 10
    ) -> None:
        self._kafka = kafka
        self._shards = shards
        self._failures = failures
        self._timeout_s = timeout_s
        self._sessions: list[_Session] = []  # the last is in use, and the others are closing
        # A session's thread keeps it alive, even if a `Client` is dropped and never closed.
        weakref.finalize(self, _close_all, self._sessions)

    def connect(self) -> None:
        """Make the producer ahead of its first message, since it needs half a second to start."""
        self._session()

    async def append(self, events: Sequence[Addressed]) -> None:
        """Send inputs in order.

        Each run of one topic is acknowledged before the next is sent, or a tick could be applied
        ahead of a trade that came before it.
        """
        for _, run in groupby(events, key=lambda event: event.topic):
            await self.publish([Outgoing(*event) for event in run])

    async def publish(self, messages: Sequence[Outgoing]) -> None:
        """Send messages, and return when all are acknowledged. Else raise `KafkaFailure`."""
        if not messages:
            return
        session = self._session()
        topics = self._kafka.topics
        targets = [(getattr(topics, each.topic), self._partition(each)) for each in messages]
        delivery = _Delivery(session, targets)
        try:
            self._produce(session, messages, targets, delivery)
            await self._await(session, delivery)
        except KafkaFailure:
            session.is_closing = True  # which drops every message that is still queued
            raise

    async def aclose(self) -> None:
        """Close the connections. A message that is not yet acknowledged may or may not arrive."""
        _close_all(self._sessions)
        for session in self._sessions:
            await asyncio.to_thread(session.thread.join, 3)

    def _produce(
        self,
        session: "_Session",
        messages: Sequence[Outgoing],
        targets: Sequence[_Target],
        delivery: "_Delivery",
    ) -> None:
        reports = {target: partial(delivery.report, target) for target in set(targets)}
        for message, target in zip(messages, targets, strict=True):
            topic, partition = target
            try:
                session.producer.produce(
                    topic, message.payload, message.key, partition, reports[target]
                )
            except KafkaException as error:
                raise session.fail(target, error.args[0]) from None
            except BufferError:
                is_full = KafkaError(KafkaError._QUEUE_FULL, "a gigabyte is waiting to be sent")
                raise session.fail(target, is_full) from None

    async def _await(self, session: "_Session", delivery: "_Delivery") -> None:
        while not delivery.done.is_set():
            await wait_for(delivery.done, _POLL_S)
            if silent := delivery.silent_for(self._timeout_s):
                words = f"nothing was acknowledged for {self._timeout_s:g} s"
                raise session.fail(silent, KafkaError(KafkaError._MSG_TIMED_OUT, words))
        if delivery.has_failed:
            raise KafkaFailure(str(session.failure))

    def _session(self) -> "_Session":
        if not self._sessions or not self._sessions[-1].is_usable:
            _close_all(self._sessions)
            self._sessions[:] = [each for each in self._sessions if each.thread.is_alive()]
            self._sessions.append(_Session(self._kafka, self._failures))
        return self._sessions[-1]

    def _partition(self, message: Outgoing) -> int:
        if message.key is None:
            return 0  # one partition keeps every pair's ticks in order
        if message.topic in ("changes", "commands"):
            return partition_of(message.key, self._shards)
        return _ANY_PARTITION


class _Session:
    """One producer, and the thread that hears its acknowledgements and at last closes it."""

    def __init__(self, kafka: Kafka, failures: Failures | None) -> None:
        self._complaints = Complaints(failures)
        self.producer = open_client(Producer, kafka.settings(self._complaints) | _SETTINGS)
        self.acknowledged_s: dict[_Target, float] = {}  # when each last acknowledged a message
        self.failure: KafkaFailure | None = None
        self._knows_cause = False
        self.is_closing = False
        self.thread = threading.Thread(target=self._listen, name="producer", daemon=True)
        self.thread.start()

    @property
    def is_usable(self) -> bool:
        """Whether it can still send."""
        return not (self.failure or self._complaints.fatal or self.is_closing)

    def fail(self, target: _Target, error: KafkaError) -> KafkaFailure:
        """Note that a message to `target` has failed. Return the failure that best tells why."""
        if not self._knows_cause or self.failure is None:
            self._knows_cause = error.code() not in _CONSEQUENCES
            if self._complaints.fatal and not self._knows_cause:
                error = KafkaError(KafkaError._FATAL, self._complaints.fatal)
            topic, partition = target
            where = topic if partition < 0 else f"{topic} partition {partition}"
            self.failure = self._complaints.failure(f"writing to {where}", error)
        return self.failure

    def _listen(self) -> None:
        while not self.is_closing:
            self._poll(_POLL_S)
        self.producer.purge()
        while len(self.producer):
            self._poll(_POLL_S)
        self.producer.close()

    def _poll(self, timeout_s: float) -> None:
        # confluent-kafka raises a fatal error here, and does not give it to the error callback.
        try:
            self.producer.poll(timeout_s)
        except KafkaException as error:
            self._complaints.fatal = words_of(error.args[0])


class _Delivery:
    """Counts the acknowledgements of one call's messages."""

    def __init__(self, session: _Session, targets: Sequence[_Target]) -> None:
        self._session = session
        self._awaited = Counter(targets)
        self._unreported = len(targets)
        self._began_s = time.monotonic()
        self._loop = asyncio.get_running_loop()
        self.done = asyncio.Event()
        self.has_failed = False

    def silent_for(self, seconds: float) -> _Target | None:
        """Return an awaited target that has acknowledged nothing, for any call, for that long."""
        since_s = time.monotonic() - seconds
        for target, count in self._awaited.items():
            heard_s = max(self._began_s, self._session.acknowledged_s.get(target, 0))
            if count and heard_s < since_s:
                return target
        return None

    def report(self, target: _Target, error: KafkaError | None, message: Any) -> None:
        """Note the outcome of one message. The producer's thread calls this."""
        if error:
            self.has_failed = True
            self._session.fail(target, error)
        else:
            self._session.acknowledged_s[target] = time.monotonic()
        self._awaited[target] -= 1
        self._unreported -= 1
        if not self._unreported:
            with suppress(RuntimeError):  # the event loop has ended
                self._loop.call_soon_threadsafe(self.done.set)


def _close_all(sessions: list[_Session]) -> None:
    for session in sessions:
        session.is_closing = True
