"""The two ways in which the load reaches a system. Each says whether it was acknowledged."""

import json
from contextlib import suppress
from itertools import groupby

from aiokafka.partitioner import murmur2
from confluent_kafka import KafkaException, Producer

from tests.faults.expected import COMMANDS
from tests.faults.probes import ask
from tests.support.service import as_lines

PARTITIONS = 3
TICKS, CHANGES, COMMANDS_TOPIC = INPUTS = "rate-ticks", "position-changes", "limit-commands"
OUTPUTS = "limit-breaches", "risk-snapshots", "dead-letters"
# By default, a client would wait a minute for a broker that is frozen.
IMPATIENT = {
    "socket.timeout.ms": 3000,
    "socket.connection.setup.timeout.ms": 2000,
    "topic.metadata.refresh.interval.ms": 1000,
    "reconnect.backoff.max.ms": 500,
}
_SETTINGS = IMPATIENT | {
    "enable.idempotence": True,
    "enable.gapless.guarantee": True,
    "linger.ms": 1,
    "queue.buffering.max.messages": 0,
    "request.timeout.ms": 3000,
    "delivery.timeout.ms": 4000,
}


def topic_of(event):
    if event["type"] == "tick":
        return TICKS
    return COMMANDS_TOPIC if event["type"] in COMMANDS else CHANGES


def partition_of(book):
    """Where Kafka's Java client puts the book's root. A tick has no book, and one partition."""
    if book is None:
        return 0
    return (murmur2(book.partition("/")[0].encode()) & 0x7FFFFFFF) % PARTITIONS


def post(service, events):
    """Send events to a worker or to `serve`. Return whether all were acknowledged."""
    for are_commands, run in groupby(events, key=lambda event: event["type"] in COMMANDS):
        route = "/v1/commands" if are_commands else "/v1/events"
        for body in map(json.dumps, run) if are_commands else [as_lines(run)]:
            # A command that is a repeat has no outcome, for which its route waits five seconds.
            reply = ask(service, "POST", route, body, timeout_s=7 if are_commands else 2)
            if reply is None or reply.status == 503:
                return False
            assert reply.status in (200, 202), reply
    return True


class KafkaSender:
    """A producer that heeds every delivery report, and is made afresh after a failure."""

    def __init__(self, cluster):
        self._cluster = cluster
        self._producer = None

    def send(self, events):
        """Send events, each topic's run after the last is acknowledged. Return whether all were."""
        for topic, run in groupby(events, key=topic_of):
            messages = [(partition_of(event.get("book")), json.dumps(event)) for event in run]
            if not self.produce(topic, messages):
                return False
        return True

    def produce(self, topic, messages):
        """Send pairs of a partition and a value. Return whether all were acknowledged."""
        if self._producer is None:
            self._producer = Producer(self._cluster.client | _SETTINGS)
        name, errors = self._cluster.prefix + topic, []

        def report(error, _):
            errors.append(error)

        with suppress(KafkaException):  # the producer has failed for good, so reports are lacking
            for partition, value in messages:
                self._producer.produce(name, value, partition=partition, on_delivery=report)
            self._producer.flush(10)
        is_acknowledged = len(errors) == len(messages) and not any(errors)
        if not is_acknowledged:
            self.close()
        return is_acknowledged

    def close(self):
        """Drop the producer, and with it all that it knew of the topics."""
        self._producer = None
