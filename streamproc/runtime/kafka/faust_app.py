"""The Faust app, and all use of Faust's internals.

Faust runs the group: it joins, heartbeats from its own thread, and rebalances. What is changed:

- The consumer yields one message a poll, whose value is everything fetched. Faust's own path makes
  four asyncio tasks for each record.
- It polls with a `Reader`, on the main thread: ticks are outside the group, since every worker
  needs them all, and offsets come from Redis. Each poll asks from where the shards stand, so one
  that Faust drops in a rebalance is just read again.
- The underlying consumer is made here, for its assignor and timeouts. It never fetches.
- Only the consumer, the agent and their conductor start: no web server, producer or leader topic.
"""

import asyncio
import itertools
import tempfile
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import suppress
from typing import Any

import faust
from aiokafka import AIOKafkaConsumer
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from faust.app.base import BootStrategy
from faust.transport.drivers import aiokafka as driver
from faust.types import TP
from faust.types.tuples import ConsumerMessage
from mode import CrashingSupervisor

from streamproc.errors import ServiceError
from streamproc.runtime.kafka.client import Kafka
from streamproc.runtime.kafka.reader import CONSUMER_OPTIONS, Reader, never_fetch
from streamproc.runtime.redis.connections import one_line
from streamproc.runtime.transport import Inbox

# A dead worker's partitions move when its session ends. Brokers allow no less than 6 s.
_SESSION_TIMEOUT_S = 8
_HEARTBEAT_S = 1


class _Thread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: Any) -> Any:
        app: Any = self.app
        return AIOKafkaConsumer(
            **app.kafka.options,
            **CONSUMER_OPTIONS,
            group_id=app.conf.id,
            # By range, so that partition n of the changes and of the commands go together.
            partition_assignment_strategy=[RangePartitionAssignor],
            session_timeout_ms=_SESSION_TIMEOUT_S * 1000,
            heartbeat_interval_ms=_HEARTBEAT_S * 1000,
            rebalance_timeout_ms=12_000,
            # A spare worker never polls, and aiokafka would drop it from the group for good.
            max_poll_interval_ms=2**31 - 1,
        )

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        never_fetch(self._ensure_consumer())
        await super().on_partitions_assigned(assigned, generation_id)


class _Consumer(driver.Consumer):
    # Faust drops a message whose offset is below the last one's, so polls are numbered instead.
    _serial = itertools.count(1)

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def perform_seek(self) -> None:
        """Each poll names its offsets."""

    async def verify_all_partitions_active(self) -> None:
        """Faust's check expects committed offsets. The watchdog does its job."""

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, Any]]:  # noqa: ASYNC109
        app: Any = self.app
        if not self.flow_active:
            await self.wait(self.can_resume_flow)  # type: ignore[arg-type]
        await app.inbox.idle()
        wanted = await app.inbox.wanted()
        generation = app.consumer_generation_id
        if not wanted or self.should_stop:
            return
        try:
            fetches = await app.reader.wait(wanted)
        except ServiceError as error:
            await app.crash(error)
            await self.wait_until_stopped()
            return
        if (
            not (fetches and self.flow_active and app.own)
            or generation != app.consumer_generation_id
        ):
            return
        topic, partition = app.own[0]  # Faust finds the agent by a partition of the group's
        app.delivered.clear()
        message = ConsumerMessage(
            topic, partition, next(self._serial), 0.0, 0, None, None, fetches, None,
            0, 0, TP(topic, partition), generation_id=generation,
        )  # fmt: skip
        yield message.tp, message
        # Until the agent has it, the shards would ask for the same offsets again.
        with suppress(TimeoutError):
            async with asyncio.timeout(1):
                await app.delivered.wait()


class _Transport(driver.Transport):
    Consumer = _Consumer


class _PassThrough(faust.Schema):  # type: ignore[type-arg]
    def loads_value(self, app: Any, message: Any, **_: Any) -> Any:
        return message.value


class _Boot(BootStrategy):
    enable_web = False
    enable_kafka_producer = False

    def kafka_consumer(self) -> Iterable[Any]:
        return [self.app.consumer]


class _App(faust.App):
    BootStrategy = _Boot
    kafka: Kafka
    reader: Reader
    own: Sequence[TP] = ()
    inbox: Inbox
    delivered: asyncio.Event
    failure: asyncio.Future[None]

    def _new_transport(self) -> Any:
        return _Transport(self.conf.broker_consumer, self, loop=self.loop)

    async def _producer_flush(self, on_timeout: Any) -> None:
        """There is no Faust producer to flush."""

    async def crash(self, reason: BaseException) -> None:
        if not self.failure.done():
            self.failure.set_exception(reason)


async def run_faust(kafka: Kafka, reader: Reader, inbox: Inbox, shards: int) -> None:
    """Take part in the group until cancelled, and then leave it."""
    # Faust insists on a data folder, although nothing here is kept in it.
    with tempfile.TemporaryDirectory(prefix="streamproc-") as folder:
        app = _make_app(kafka, inbox, shards, folder)
        app.reader = reader
        starting = asyncio.create_task(app.start())
        try:
            await asyncio.wait([starting, app.failure], return_when=asyncio.FIRST_COMPLETED)
            await (starting if starting.done() and starting.exception() else app.failure)
        except (ServiceError, asyncio.CancelledError):
            raise
        except Exception as error:
            raise ServiceError(f"the Kafka consumer failed: {one_line(error)}") from error
        finally:
            await asyncio.wait([asyncio.create_task(app.stop())], timeout=5)
            starting.cancel()


def _make_app(kafka: Kafka, inbox: Inbox, shards: int, folder: str) -> _App:
    app = _App(
        f"{kafka.prefix}streamproc",
        broker=[f"kafka://{server}" for server in kafka.servers.split(",")],
        datadir=folder,
        loop=asyncio.get_running_loop(),
        web_enabled=False,
        topic_allow_declare=False,
        topic_disable_leader=True,
        agent_supervisor=CrashingSupervisor,
        broker_session_timeout=_SESSION_TIMEOUT_S,
        stream_wait_empty=False,
        stream_recovery_delay=0,
    )
    app.kafka = kafka
    app.inbox = inbox
    app.delivered = asyncio.Event()
    app.failure = asyncio.get_running_loop().create_future()
    topics = kafka.topics
    inputs = app.topic(topics.changes, topics.commands, schema=_PassThrough(), acks=False)

    async def events(stream: Any) -> None:
        async for fetches in stream:
            for fetch in fetches:
                inbox.deliver(fetch)
            app.delivered.set()

    async def revoked(*_: Any, **__: Any) -> None:
        inbox.assign(None)

    async def assigned(*_: Any, **__: Any) -> None:
        app.own = [owned for owned in app.consumer.assignment() if owned.topic == topics.changes]
        inbox.assign({owned.partition for owned in app.own if owned.partition < shards})

    app.agent(inputs, name="events")(events)
    app.on_partitions_revoked.connect(revoked)
    app.on_partitions_assigned.connect(assigned)
    return app
