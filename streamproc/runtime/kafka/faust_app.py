"""The Faust app, and all use of Faust's internals.

Faust keeps the group: it joins, heartbeats from its own thread, and rebalances. No message passes
through it, since every worker needs all the ticks and offsets come from Redis. What is changed:

- Its consumer is made here, for the assignor and the timeouts, and is paused on every partition.
- Only that consumer and an agent start: no web server, producer or leader topic.
"""

import asyncio
import logging
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import faust
from aiokafka import AIOKafkaConsumer
from aiokafka.coordinator.assignors.range import RangePartitionAssignor
from aiokafka.errors import RequestTimedOutError
from aiokafka.protocol.group import JoinGroupRequest, SyncGroupRequest
from faust.app.base import BootStrategy
from faust.transport.drivers import aiokafka as driver
from faust.types import TP

from streamproc.errors import one_line
from streamproc.runtime.failures import Failures, KafkaFailure
from streamproc.runtime.kafka.cluster import CLIENT_ID, Kafka
from streamproc.runtime.kafka.token_clients import reconnect_for_each_token
from streamproc.runtime.tasks import cancelled
from streamproc.runtime.transport import Inbox

# A dead worker's partitions move when its session ends. Brokers allow no less than 6 s.
_SESSION_TIMEOUT_S = 8
_HEARTBEAT_S = 1
_LOOK_EVERY_S = 0.5
_REJOIN_AFTER_S = 1
_LEAVE_WAIT_S = 3
_SILENT_S = 4
_HELD_IN_A_REBALANCE = (JoinGroupRequest.API_KEY, SyncGroupRequest.API_KEY)
# aiokafka is lost when it has logged errors for this long, with no lull.
_LOST_AFTER_S = 10
_LULL_S = 5


async def keep_group(kafka: Kafka, inbox: Inbox, shards: int, failures: Failures) -> None:
    """Take part in the group until cancelled, and then leave it. After a failure, join afresh."""
    while not cancelled():
        with failures.tolerating("keeping the group"):
            await _take_part(kafka, inbox, shards, failures)
        await asyncio.sleep(_REJOIN_AFTER_S)


async def _take_part(kafka: Kafka, inbox: Inbox, shards: int, failures: Failures) -> None:
    """Run one Faust app until it fails, and raise `KafkaFailure` with the cause."""
    # Faust insists on a data folder, although nothing here is kept in it.
    with tempfile.TemporaryDirectory(prefix="streamproc-") as folder, _Errors(failures) as errors:
        app = _make_app(kafka, folder)
        app.errors = errors

        async def revoked(*_: Any, **__: Any) -> None:
            inbox.assign(None)

        async def assigned(*_: Any, **__: Any) -> None:
            failures.clear("keeping the group")
            partitions = (owned.partition for owned in app.consumer.assignment())
            inbox.assign({partition for partition in partitions if partition < shards})

        app.on_partitions_revoked.connect(revoked)
        app.on_partitions_assigned.connect(assigned)
        starting = asyncio.create_task(app.start())
        try:
            await _watch(app, starting)
        except Exception as error:  # any of Faust's services may have crashed, of anything
            inbox.assign(None)
            raise KafkaFailure(f"in the group {kafka.group}: {one_line(error)}") from error
        finally:
            app.on_partitions_revoked.disconnect(revoked)
            app.on_partitions_assigned.disconnect(assigned)
            await asyncio.wait([asyncio.create_task(app.stop())], timeout=_LEAVE_WAIT_S)
            starting.cancel()


async def _watch(app: "_App", starting: asyncio.Task[Any]) -> None:
    """Raise the first error that would keep the app out of the group."""
    while not app.errors.is_lost:
        await asyncio.sleep(_LOOK_EVERY_S)
        if starting.done():
            starting.result()
        if reason := app.crash_reason:
            raise reason
    raise ConnectionError(app.errors.latest)


class _Errors(logging.Handler):
    """Hears the errors that one app's aiokafka logs and retries, within a `with` block."""

    def __init__(self, failures: Failures) -> None:
        super().__init__(logging.ERROR)
        self._failures = failures
        self._first_s = self._latest_s = 0.0
        self._has_timed_out = False
        self.thread: int | None = None  # the consumer's
        self.latest = ""

    @property
    def is_lost(self) -> bool:
        """Whether a new client would find the group sooner than this one.

        aiokafka forgets a broker that is down, and never goes back to the addresses that it was
        given. And a request that times out has probably cost it its session.
        """
        return self._has_timed_out or self._latest_s - self._first_s >= _LOST_AFTER_S

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread != self.thread:
            return  # an app that was replaced may still be waiting on a silent connection
        self.note(" ".join(record.getMessage().split())[:300])

    def note(self, cause: str) -> None:
        """Count and report an error."""
        now_s = time.monotonic()
        if now_s - self._latest_s > _LULL_S:
            self._first_s = now_s
        self._latest_s = now_s
        self.latest = cause
        self._has_timed_out |= RequestTimedOutError.__name__ in self.latest
        self._failures.note("keeping the group", self.latest)

    def __enter__(self) -> "_Errors":
        logging.getLogger("aiokafka").addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("aiokafka").removeHandler(self)


class _Thread(driver.AIOKafkaConsumerThread):
    def _create_worker_consumer(self, transport: Any) -> Any:
        app: Any = self.app
        return AIOKafkaConsumer(
            bootstrap_servers=app.kafka.live_addresses,  # it would wait long on a frozen one
            client_id=CLIENT_ID,
            **app.kafka.security.aiokafka,
            group_id=app.conf.id,
            enable_auto_commit=False,
            partition_assignment_strategy=[RangePartitionAssignor],
            session_timeout_ms=_SESSION_TIMEOUT_S * 1000,
            heartbeat_interval_ms=_HEARTBEAT_S * 1000,
            rebalance_timeout_ms=12_000,
            request_timeout_ms=15_000,
            metadata_max_age_ms=3000,
        )

    async def on_start(self) -> None:
        app: Any = self.app
        app.errors.thread = threading.get_ident()
        await super().on_start()
        self.add_future(self._raise_errors())
        self.add_future(self._drop_silent_connections())
        if tokens := app.kafka.security.tokens:
            self.add_future(reconnect_for_each_token(self._ensure_consumer(), tokens))

    async def _raise_errors(self) -> None:
        """Ask for messages, which never come. aiokafka halts on an error until it is asked."""
        consumer = self._ensure_consumer()
        while not self.should_stop:
            await consumer.getmany()
            await asyncio.sleep(_LOOK_EVERY_S)

    async def _drop_silent_connections(self) -> None:
        """Close every connection once one has gone silent, in time for the next heartbeat.

        aiokafka would wait out each in turn, and keeps one on which it has asked for metadata.
        """
        app: Any = self.app
        client, looks = self._ensure_consumer()._client, Counter[Any]()
        while not self.should_stop:
            await asyncio.sleep(_LOOK_EVERY_S)
            connections = list(client._conns.values())
            # Looks are counted and not seconds, since time spent suspended is no silence.
            looks = Counter({reply: looks[reply] + 1 for reply in _prompt_replies(connections)})
            if max(looks.values(), default=0) * _LOOK_EVERY_S > _SILENT_S:
                app.errors.note(f"a connection to Kafka has been silent for {_SILENT_S} s")
                for connection in connections:
                    connection.close()

    def on_crash(self, msg: str, *fmt: Any, **kwargs: Any) -> None:
        """Print no traceback. `keep_group` reports the cause."""

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        consumer = self._ensure_consumer()
        for partition in consumer.assignment():
            consumer.seek(partition, 0)  # or it would look for a position again and again
            consumer.pause(partition)
        await super().on_partitions_assigned(assigned, generation_id)


def _prompt_replies(connections: Iterable[Any]) -> Iterator[asyncio.Future[Any]]:
    """Yield the reply that each connection awaits first, unless a rebalance may hold it back."""
    for connection in connections:
        if connection._requests:
            _, request, reply = connection._requests[0]
            if getattr(request, "API_KEY", None) not in _HELD_IN_A_REBALANCE:
                yield reply


class _Consumer(driver.Consumer):
    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)


class _Transport(driver.Transport):
    Consumer = _Consumer


class _Boot(BootStrategy):
    enable_web = False
    enable_kafka_producer = False

    def kafka_consumer(self) -> Iterable[Any]:
        return [self.app.consumer]


class _App(faust.App):
    BootStrategy = _Boot
    kafka: Kafka
    errors: _Errors

    def _new_transport(self) -> Any:
        return _Transport(self.conf.broker_consumer, self, loop=self.loop)

    async def _producer_flush(self, on_timeout: Any) -> None:
        """There is no Faust producer to flush."""


def _make_app(kafka: Kafka, folder: str) -> _App:
    app = _App(
        kafka.group,
        broker=[f"kafka://{server}" for server in kafka.servers.split(",")],
        datadir=folder,
        loop=asyncio.get_running_loop(),
        web_enabled=False,
        topic_allow_declare=False,
        topic_disable_leader=True,
        broker_session_timeout=_SESSION_TIMEOUT_S,
        stream_wait_empty=False,
        stream_recovery_delay=0,
    )
    app.kafka = kafka

    async def member(stream: Any) -> None:
        """Be the agent that makes Faust subscribe. Its partitions are paused: nothing comes."""
        async for _ in stream:
            pass

    app.agent(app.topic(kafka.topics.changes, acks=False), name="member")(member)
    return app
