"""Connecting to Kafka, making its topics, and writing to them."""

import asyncio
import logging
import ssl
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import KafkaError, TopicAlreadyExistsError, for_code

from streamproc.errors import ServiceError, UsageError
from streamproc.inputs.environment import file_setting, setting
from streamproc.runtime.redis.connections import one_line
from streamproc.runtime.topics import SETTINGS, SINGLE_PARTITION, Addressed, Topics, partition_of
from streamproc.runtime.transport import Outgoing

_CONNECT_TIMEOUT_S = 10
# aiokafka forgets a broker that is down, and never goes back to the addresses that it was given.
# In a rolling restart it must hear that one has returned before the next one goes.
_RELEARN_BROKERS_MS = 3000
_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")


@dataclass(frozen=True)
class Kafka:
    """A cluster, and the options that every client of it takes."""

    servers: str
    prefix: str
    topics: Topics
    options: dict[str, Any] = field(repr=False)

    @classmethod
    def from_environment(cls, servers: str, prefix: str) -> "Kafka":
        """Describe the cluster at `servers`, with its security settings from the environment."""
        addresses = [server.strip().removeprefix("kafka://") for server in servers.split(",")]
        for address in addresses:
            host, _, port = address.rpartition(":")
            if not host or "@" in host or not port.isdecimal() or int(port) > 65535:
                raise UsageError("--kafka takes HOST:PORT, or several between commas")
        options = {"bootstrap_servers": addresses, "client_id": "streamproc", **_security()}
        options["metadata_max_age_ms"] = _RELEARN_BROKERS_MS
        return cls(",".join(addresses), prefix, Topics.under(prefix), options)

    @asynccontextmanager
    async def connected(self, client: Any) -> AsyncIterator[Any]:
        """Start one of aiokafka's clients, and turn its failures into one clear line."""
        try:
            with _Complaints() as complaints:
                try:
                    await asyncio.wait_for(client.start(), _CONNECT_TIMEOUT_S)
                except (KafkaError, OSError, ValueError) as error:
                    reason = complaints.last or one_line(error)
                    raise ServiceError(f"cannot reach Kafka at {self.servers}: {reason}") from None
            yield client
        except KafkaError as error:
            raise ServiceError(f"Kafka at {self.servers} failed: {one_line(error)}") from None
        finally:
            close = client.close if isinstance(client, AIOKafkaAdminClient) else client.stop
            # Closing flushes, which never ends while the brokers are away.
            await asyncio.wait([asyncio.create_task(close())], timeout=3)

    async def partition_counts(self) -> dict[str, int]:
        """Return the number of partitions of each of our topics that exists.

        It lists all topics, since asking for one by name can make a broker create it.
        """
        async with self.connected(AIOKafkaAdminClient(**self.options)) as admin:
            listed = await admin.describe_topics()
        return {
            topic["topic"]: len(topic["partitions"])
            for topic in listed
            if topic["topic"] in self.topics
        }

    async def require_topics(self, names: Iterable[str]) -> dict[str, int]:
        """Return `partition_counts`, or raise if any of the named topics is missing."""
        counts = await self.partition_counts()
        if missing := [name for name in names if not counts.get(name)]:
            prefix = f" --prefix {self.prefix}" if self.prefix else ""
            raise ServiceError(
                f"Kafka at {self.servers} has no topic {', '.join(missing)}. "
                f"Run: streamproc topics create --kafka {self.servers}{prefix}"
            )
        return counts

    async def create_topics(self, partitions: int, replication: int | None) -> dict[str, bool]:
        """Make the topics that are missing. Says for each topic whether it is new."""
        existing = await self.partition_counts()
        # A book's commands must land on the partition of its changes.
        partitions = existing.get(self.topics.changes, partitions)
        async with self.connected(AIOKafkaAdminClient(**self.options)) as admin:
            replication = replication or min(3, len((await admin.describe_cluster())["brokers"]))
            durable = {"min.insync.replicas": "2"} if replication > 2 else {}
            wanted = [
                NewTopic(
                    name,
                    1 if role in SINGLE_PARTITION else partitions,
                    replication,
                    topic_configs=SETTINGS[role] | durable,
                )
                for role, name in self.topics._asdict().items()
                if name not in existing
            ]
            errors = (await admin.create_topics(wanted)).topic_errors if wanted else []
        for name, code, *said in errors:
            if code and for_code(code) is not TopicAlreadyExistsError:
                reason = said[0] if said and said[0] else for_code(code).__name__
                raise ServiceError(f"Kafka refused to create {name}: {reason}")
        for _ in range(100):  # a broker learns of a new topic a moment after it is made
            if len(await self.partition_counts()) == len(self.topics):
                break
            await asyncio.sleep(0.1)
        return {name: name not in existing for name in self.topics}

    @asynccontextmanager
    async def writer(self, shards: int) -> AsyncIterator["Writer"]:
        """Yield a `Writer` with a connected, idempotent producer."""
        producer = AIOKafkaProducer(**self.options, enable_idempotence=True, max_batch_size=1 << 18)
        async with self.connected(producer):
            yield Writer(producer, self.topics, shards)


class Writer:
    """Sends messages, each to the partition where it belongs."""

    def __init__(self, producer: Any, topics: Topics, shards: int) -> None:
        self._producer = producer
        self._topics = topics
        self._shards = shards

    async def append(self, events: Sequence[Addressed]) -> None:
        """Send inputs in order.

        Each run of one topic is acknowledged before the next is sent, or a tick could be applied
        ahead of a trade that came before it.
        """
        for _, run in groupby(events, key=lambda event: event.topic):
            await self.publish([Outgoing(*event) for event in run])

    async def publish(self, messages: Sequence[Outgoing]) -> None:
        """Send messages, and return when all are acknowledged."""
        # A partition acknowledges in order, but each batch can fail on its own.
        acknowledgements = [
            await self._producer.send(
                getattr(self._topics, message.topic),
                message.payload,
                key=None if message.key is None else message.key.encode(),
                partition=self._partition(message),
            )
            for message in messages
        ]
        for outcome in await asyncio.gather(*acknowledgements, return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome

    def _partition(self, message: Outgoing) -> int | None:
        if message.key is None:
            return 0  # one partition keeps every pair's ticks in order
        if message.topic in ("changes", "commands"):
            return partition_of(message.key, self._shards)
        return None


class _Complaints(logging.Handler):
    """Keeps the error that aiokafka logs when a connection fails, since it raises no reason."""

    last: str | None = None

    def emit(self, record: logging.LogRecord) -> None:
        cause = record.args[-1] if isinstance(record.args, tuple) and record.args else None
        if isinstance(cause, BaseException):
            self.last = one_line(cause)

    def __enter__(self) -> "_Complaints":
        logging.getLogger("aiokafka").addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("aiokafka").removeHandler(self)


def _security() -> dict[str, Any]:
    username, ca_file = setting("KAFKA_USERNAME"), file_setting("KAFKA_CA_FILE")
    # A password goes over TLS unless the user says otherwise.
    implied = "SASL_SSL" if username else "SSL" if ca_file else "PLAINTEXT"
    protocol = _choice("KAFKA_SECURITY_PROTOCOL", implied, _PROTOCOLS)
    options: dict[str, Any] = {"security_protocol": protocol}
    if protocol.endswith("SSL"):
        try:
            options["ssl_context"] = context = ssl.create_default_context(cafile=ca_file)
            if cert_file := file_setting("KAFKA_CERT_FILE"):
                context.load_cert_chain(cert_file, file_setting("KAFKA_KEY_FILE"))
        except OSError as error:
            raise UsageError(f"cannot load the Kafka certificates: {one_line(error)}") from None
    if protocol.startswith("SASL"):
        password = setting("KAFKA_PASSWORD")
        if not (username and password):
            raise UsageError("SASL needs STREAMPROC_KAFKA_USERNAME and STREAMPROC_KAFKA_PASSWORD")
        options["sasl_mechanism"] = _choice("KAFKA_SASL_MECHANISM", "PLAIN", _MECHANISMS)
        options["sasl_plain_username"], options["sasl_plain_password"] = username, password
    return options


def _choice(name: str, default: str, choices: Sequence[str]) -> str:
    chosen = (setting(name) or default).upper()
    if chosen not in choices:
        raise UsageError(f"STREAMPROC_{name} must be one of {', '.join(choices)}")
    return chosen
