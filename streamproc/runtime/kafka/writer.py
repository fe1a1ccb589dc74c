"""Writes messages to Kafka, through librdkafka's idempotent producer."""

import asyncio
import threading
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer

from streamproc.runtime.failures import Failures, KafkaFailure
from streamproc.runtime.kafka.cluster import Kafka
from streamproc.runtime.kafka.complaints import Complaints, words_of
from streamproc.runtime.kafka.token_clients import open_client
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
}
_POLL_S = 0.1
# These say only that some other message has failed.
_CONSEQUENCES = (KafkaError._PURGE_QUEUE, KafkaError._PURGE_INFLIGHT, KafkaError._FATAL)


class Writer:
    """Sends messages, each to the partition where it belongs.

    A message that is not acknowledged in `timeout_s` has failed. Any failure ends the producer,
    and the next call makes a new one, so no failure outlives its cause.
    """

    def __init__(
        self, kafka: Kafka, shards: int, failures: Failures | None = None, timeout_s: float = 10
    ) -> None:
        self._kafka = kafka
        self._shards = shards
        self._failures = failures
        self._timeout_s = timeout_s
        self._sessions: list[_Session] = []  # the last is in use, and the others are closing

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
        delivery = _Delivery(session, len(messages))
        for message in messages:
            topic = getattr(self._kafka.topics, message.topic)
            try:
                session.producer.produce(
                    topic, message.payload, message.key, self._partition(message), delivery.report
                )
            except KafkaException as error:
                raise session.fail(topic, error.args[0]) from None
        await delivery.done.wait()
        if session.failure and delivery.has_failed:
            raise KafkaFailure(str(session.failure))

    async def aclose(self) -> None:
        """Close the connections. A message that is not yet acknowledged may or may not arrive."""
        for session in self._sessions:
            session.is_closing = True
        for session in self._sessions:
            await asyncio.to_thread(session.thread.join, 3)

    def _session(self) -> "_Session":
        if not self._sessions or not self._sessions[-1].is_usable:
            for session in self._sessions:
                session.is_closing = True
            self._sessions = [session for session in self._sessions if session.thread.is_alive()]
            self._sessions.append(_Session(self._kafka, self._failures, self._timeout_s))
        return self._sessions[-1]

    def _partition(self, message: Outgoing) -> int:
        if message.key is None:
            return 0  # one partition keeps every pair's ticks in order
        if message.topic in ("changes", "commands"):
            return partition_of(message.key, self._shards)
        return -1  # the partitioner chooses, by the key


class _Session:
    """One producer, and the thread that hears its acknowledgements and at last closes it."""

    def __init__(self, kafka: Kafka, failures: Failures | None, timeout_s: float) -> None:
        self._complaints = Complaints(failures)
        timeout = {"delivery.timeout.ms": int(timeout_s * 1000)}
        self.producer = open_client(
            Producer, kafka.settings(self._complaints) | _SETTINGS | timeout
        )
        self.failure: KafkaFailure | None = None
        self._knows_cause = False
        self.is_closing = False
        self.thread = threading.Thread(target=self._listen, name="producer", daemon=True)
        self.thread.start()

    @property
    def is_usable(self) -> bool:
        """Whether it can still send."""
        return not (self.failure or self._complaints.fatal or self.is_closing)

    def fail(self, target: str, error: KafkaError) -> KafkaFailure:
        """Note that a message to `target` has failed. Return the failure that best tells why."""
        if not self._knows_cause or self.failure is None:
            self._knows_cause = error.code() not in _CONSEQUENCES
            if self._complaints.fatal and not self._knows_cause:
                error = KafkaError(KafkaError._FATAL, self._complaints.fatal)
            self.failure = self._complaints.failure(f"writing to {target}", error)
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

    def __init__(self, session: _Session, count: int) -> None:
        self._session = session
        self._awaited = count
        self._loop = asyncio.get_running_loop()
        self.done = asyncio.Event()
        self.has_failed = False

    def report(self, error: KafkaError | None, message: Any) -> None:
        """Note the outcome of one message. The producer's thread calls this."""
        if error:
            self.has_failed = True
            partition = message.partition()
            where = "" if partition is None or partition < 0 else f" partition {partition}"
            self._session.fail(message.topic() + where, error)
        self._awaited -= 1
        if not self._awaited:
            with suppress(RuntimeError):  # the event loop has ended
                self._loop.call_soon_threadsafe(self.done.set)
