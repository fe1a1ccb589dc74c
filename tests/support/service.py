"""`serve` and `worker` as processes, and another client (librdkafka) to feed and read them."""

import http.client
import json
import os
import signal
import uuid
from contextlib import closing, suppress
from typing import NamedTuple
from urllib.parse import quote

from confluent_kafka import Consumer, Producer, TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from tests.support.cli import COMMAND
from tests.support.processes import LOOPBACK, Process, free_port, wait_until
from tests.support.rights import LOGIN


class Reply(NamedTuple):
    status: int
    text: str
    headers: dict

    @property
    def json(self):
        return json.loads(self.text)


def as_lines(events):
    return "\n".join(each if isinstance(each, str) else json.dumps(each) for each in events)


class Service(Process):
    def __init__(self, folder, *arguments, env=None, command=COMMAND, forked=False):
        self.port = free_port()
        self.url = f"http://{LOOPBACK}:{self.port}"
        self.headers = {}
        log_file = folder / f"{arguments[0]}-{self.port}.log"
        super().__init__([*command, *arguments, "--port", self.port], log_file, env, forked)

    def start(self):
        return self.launch().await_ready()

    def await_ready(self):
        return self.await_start(self.is_ready)

    def is_ready(self):
        with suppress(OSError):
            return self.request("GET", "/readyz").status == 200
        return False

    def request(self, method, path, body=None, headers=None):
        with closing(http.client.HTTPConnection(LOOPBACK, self.port, timeout=30)) as connection:
            body = body.encode() if isinstance(body, str) else body
            connection.request(method, path, body, self.headers | (headers or {}))
            reply = connection.getresponse()
            return Reply(reply.status, reply.read().decode(), dict(reply.headers))

    def get(self, path):
        reply = self.request("GET", path)
        assert reply.status == 200, reply
        return reply.json

    def post(self, path, body):
        return self.request("POST", path, json.dumps(body), {"Content-Type": "application/json"})

    def try_events(self, events):
        headers = {"Content-Type": "application/x-ndjson"}
        return self.request("POST", "/v1/events", as_lines(events), headers)

    def send_events(self, events):
        reply = self.try_events(events)
        assert reply.status == 202, reply

    def records(self, route="/v1/breaches"):
        items, cursor = [], ""
        while (page := self.get(f"{route}?after={cursor}"))["items"]:
            items, cursor = items + page["items"], page["next"]
        return items

    def book(self, name):
        reply = self.request("GET", f"/v1/books/{quote(name, safe='')}")
        return reply.json if reply.status == 200 else None

    def await_book(self, name, condition=lambda book: True):
        def found():
            return (book := self.book(name)) and condition(book) and book

        return wait_until(found, lambda: f"{name} to change: {self.book(name)}\n{self.log[-2000:]}")

    def samples(self):
        reply = self.request("GET", "/metrics")
        assert reply.status == 200, reply
        return [
            each for family in text_string_to_metric_families(reply.text) for each in family.samples
        ]

    def metric(self, name, **labels):
        """The sum of the series that have these labels."""
        return sum(
            sample.value
            for sample in self.samples()
            if sample.name == f"streamproc_{name}" and labels.items() <= sample.labels.items()
        )

    def partitions(self):
        owned = (each for each in self.samples() if each.name == "streamproc_books")
        return {int(sample.labels["partition"]) for sample in owned}


class Serve(Service):
    """`serve` on a data folder."""

    def __init__(self, folder, config, data=None, **options):
        self.data = data or folder / "data"
        super().__init__(folder, "serve", "--config", config, "--data", self.data, **options)

    @property
    def redis_pid(self):
        return int((self.data / "redis.pid").read_text())

    def kill_with_redis(self):
        self.kill()
        # Redis removes the file when it stops, so this is the server that this process started.
        with suppress(FileNotFoundError, ProcessLookupError):
            os.kill(self.redis_pid, signal.SIGKILL)
            (self.data / "redis.pid").unlink()


def settle(services, events):
    """Wait until the services have applied and published that many events, and no more wait."""

    def counted():
        return sum(service.metric("events_total") for service in services)

    wait_until(lambda: counted() >= events, lambda: f"{events} events, not {counted()}")
    # Only the first shard counts ticks, and the others may be a moment behind it.
    wait_until(lambda: not any(service.metric("lag_messages") for service in services), "no lag")


class Cluster:
    """A set of topics on a shared broker, with its workers."""

    def __init__(self, folder, broker, redis_url, partitions=4, forked=False):
        self.folder, self.broker, self.redis_url = folder, broker, redis_url
        self.forked = forked
        self.prefix = f"{uuid.uuid4().hex[:8]}."
        self.workers = []
        broker.create_topics(self.prefix, partitions)
        self.client = {"bootstrap.servers": broker.address, "log_level": 0}
        self.reconnect()

    def reconnect(self):
        """A producer goes on for a while with what it knew of a topic that has changed."""
        settings = {"partitioner": "murmur2_random", "enable.idempotence": True, "linger.ms": 1}
        self.producer = Producer(self.client | settings)

    @property
    def options(self):
        return ["--kafka", self.broker.address, "--redis", self.redis_url, "--prefix", self.prefix]

    def worker(self, config, **options):
        options = {"forked": self.forked} | options
        self.workers.append(
            Service(self.folder, "worker", "--config", config, *self.options, **options)
        )
        return self.workers[-1]

    def logged_in_worker(self, config):
        """A worker whose rights can be taken away: see `tests.support.rights`."""
        worker = self.worker(config, env=LOGIN)
        worker.command[worker.command.index(self.broker.address)] = self.broker.login_address
        return worker

    def await_shared(self, workers, partitions=4):
        """Until each partition has one owner, and as many workers as can have one do."""

        def shared():
            if not all(worker.is_ready() for worker in workers):
                return False
            owned = [worker.partitions() for worker in workers]
            each_once = sorted(number for some in owned for number in some) == [*range(partitions)]
            return each_once and sum(map(bool, owned)) == min(len(workers), partitions)

        wait_until(shared, lambda: "a rebalance:\n" + "\n".join(each.log for each in workers))

    def send(self, events):
        """In order, as a well-behaved producer would."""
        last_topic = None
        for event in events:
            line = event if isinstance(event, str) else json.dumps(event)
            book = json.loads(line).get("book")
            topic = "rate-ticks" if book is None else "position-changes"
            if topic != last_topic:
                assert self.producer.flush(60) == 0
            where = {"partition": 0} if book is None else {"key": book.partition("/")[0]}
            self.produce(topic, line, **where)
            last_topic = topic
        assert self.producer.flush(60) == 0

    def produce(self, topic, value, **options):
        while True:
            try:
                return self.producer.produce(self.prefix + topic, value, **options)
            except BufferError:
                self.producer.poll(0.05)

    def messages(self, topic):
        """Everything in a topic, partition by partition."""
        name = self.prefix + topic
        settings = {"group.id": "tests", "enable.partition.eof": True, "fetch.wait.max.ms": 10}
        with closing(Consumer(self.client | settings | {"enable.auto.commit": False})) as consumer:
            unread = set(consumer.list_topics(name, timeout=60).topics[name].partitions)
            consumer.assign([TopicPartition(name, number, -2) for number in unread])
            messages = []
            while unread:
                message = consumer.poll(60)
                assert message is not None, f"{name} could not be read"
                if message.error():
                    unread.discard(message.partition())
                else:
                    messages.append(message)
        return sorted(messages, key=lambda message: (message.partition(), message.offset()))

    def read(self, topic):
        return [json.loads(message.value()) for message in self.messages(topic)]

    def close(self):
        for worker in self.workers:
            worker.kill()
