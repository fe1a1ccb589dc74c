"""A Kafka cluster's addresses, and the settings that every client of it takes."""

import time
from dataclasses import dataclass, field
from typing import Any

from confluent_kafka import OFFSET_INVALID, TopicPartition

from streamproc.errors import UsageError
from streamproc.messages.batch import Source
from streamproc.runtime.kafka.complaints import Complaints
from streamproc.runtime.kafka.security import Security
from streamproc.runtime.topics import Topics

CLIENT_ID = "streamproc"
_FRESH_S = 3
_SETTINGS = {
    "client.id": CLIENT_ID,
    # A topic that a broker makes by itself has none of the settings that the guarantees assume.
    "allow.auto.create.topics": False,
    "enable.metrics.push": False,
    "socket.nagle.disable": True,
    "socket.keepalive.enable": True,
    # A connection that answers nothing for this long is dropped, and made again.
    "socket.timeout.ms": 10_000,
    "socket.connection.setup.timeout.ms": 5000,
    "reconnect.backoff.max.ms": 1000,
    # A broker that is frozen does not say that it no longer leads. Only the others can.
    "topic.metadata.refresh.interval.ms": 3000,
}


@dataclass
class Kafka:
    """A cluster, and our topics in it."""

    servers: str
    prefix: str
    topics: Topics
    security: Security
    # Where brokers were last seen. A client that is made later may find `servers` all away.
    _brokers: list[str] = field(default_factory=list)
    _brokers_seen_s: float = 0.0

    @classmethod
    def from_environment(cls, servers: str, prefix: str) -> "Kafka":
        """Describe the cluster at `servers`, with its security settings from the environment."""
        addresses = [server.strip().removeprefix("kafka://") for server in servers.split(",")]
        for address in addresses:
            host, _, port = address.rpartition(":")
            if not host or "@" in host or not port.isdecimal() or int(port) > 65535:
                raise UsageError("--kafka takes HOST:PORT, or several between commas")
        return cls(",".join(addresses), prefix, Topics.under(prefix), Security.from_environment())

    @property
    def addresses(self) -> list[str]:
        """Every address at which a new client may find a broker."""
        return list(dict.fromkeys([*self.servers.split(","), *self._brokers]))

    @property
    def live_addresses(self) -> list[str]:
        """The brokers that are up, if that has just been learnt, and else all `addresses`."""
        is_fresh = time.monotonic() - self._brokers_seen_s < _FRESH_S
        return self._brokers if self._brokers and is_fresh else self.addresses

    def note_brokers(self, addresses: list[str]) -> None:
        """Remember where the brokers that are up now can be reached."""
        self._brokers = addresses
        self._brokers_seen_s = time.monotonic()

    @property
    def group(self) -> str:
        """The consumer group in which workers share out the partitions."""
        return f"{self.prefix}streamproc"

    @property
    def progress_group(self) -> str:
        """The group that holds checkpoints. No worker joins it, so any of them may commit to it."""
        return f"{self.prefix}streamproc-progress"

    def settings(self, complaints: Complaints) -> dict[str, Any]:
        """Return the settings of a new librdkafka client, which will tell `complaints`."""
        addresses = {"bootstrap.servers": ",".join(self.addresses)}
        return addresses | _SETTINGS | self.security.librdkafka | complaints.callbacks


def partition_at(source: Source, offset: int = OFFSET_INVALID) -> TopicPartition:
    """Return a partition, and perhaps an offset in it, as librdkafka takes them."""
    assert source.partition is not None
    return TopicPartition(source.name, source.partition, offset)
