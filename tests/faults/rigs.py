"""The systems that faults strike: workers on one Redis, workers under Sentinel, and `serve`."""

import json
import random
import sys
from pathlib import Path

from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from tests.faults.proxy import Proxy, RedisProxy
from tests.faults.rig import Rig
from tests.faults.senders import IMPATIENT, PARTITIONS, KafkaSender, post
from tests.support.brokers import ThreeBrokers
from tests.support.processes import LOOPBACK
from tests.support.rights import LOGIN
from tests.support.sentinel import SentinelGroup
from tests.support.servers import RedisServer
from tests.support.service import Cluster, Serve

_RIGGED = [sys.executable, Path(__file__).with_name("rigged.py")]
_POSTED_SHARE = 0.3
# Enough for every book to open.
_FIRST_EVENTS = 300


class ProxiedBrokers(ThreeBrokers):
    """Three brokers, which a client that logs in reaches only through `proxies`."""

    def __init__(self, folder):
        self.proxies = []
        super().__init__(folder, self._add_proxy)

    def _add_proxy(self, port):
        self.proxies.append(Proxy(port))
        return self.proxies[-1].port

    def close(self):
        self.kill()
        for proxy in self.proxies:
            proxy.close()


class _WorkersRig(Rig):
    """Workers that log in to Kafka. Some of the load is posted to them, and the rest produced."""

    def __init__(self, folder, seed, brokers, redis_url, without=""):
        super().__init__(folder, seed)
        self.brokers = brokers
        self.cluster = Cluster(folder, brokers, redis_url, PARTITIONS, forked=True)
        self.sender = KafkaSender(self.cluster)
        self.services = []
        self.takeovers_s = []
        self._env = LOGIN | {"WITHOUT": without}
        # How often this is drawn from depends on timing, so it must not be the rig's own.
        self._routes = random.Random(self.draw.random())
        settings = {"group.id": "checker", "enable.auto.commit": False, "fetch.wait.max.ms": 100}
        self._consumer = Consumer(self.cluster.client | IMPATIENT | settings)
        topic = self.topic("limit-breaches")
        self._consumer.assign(
            [TopicPartition(topic, number, OFFSET_BEGINNING) for number in range(PARTITIONS)]
        )

    def start(self):
        self.send(self.load.take(_FIRST_EVENTS))
        self.scale_to(2)
        self.check()

    def close(self):
        self.cluster.close()
        self.sender.close()
        self._consumer.close()

    def topic(self, name):
        return self.cluster.prefix + name

    def try_sending(self, events):
        workers = list(self.services)
        if workers and self._routes.random() < _POSTED_SHARE:
            return post(self._routes.choice(workers), events)
        return self.sender.send(events)

    def receive(self):
        messages = self._consumer.consume(100_000, 0)
        return [json.loads(message.value()) for message in messages if not message.error()]

    def scale_to(self, count):
        while len(self.services) > count:
            leaver = self.services.pop(self.draw.randrange(len(self.services)))
            assert leaver.stop() == 0, leaver.log[-2000:]
        # One that has ended would hold files open for the rest of a long run.
        self.cluster.workers = [worker for worker in self.cluster.workers if worker.running]
        while len(self.services) < count:
            worker = self.cluster.worker(self.config, command=_RIGGED, env=self._env)
            worker.command[worker.command.index(self.brokers.address)] = self.brokers.login_address
            self.services.append(worker.launch())
        if count:
            self.await_shared()

    def await_shared(self, workers=None):
        self.cluster.await_shared(workers or self.services, PARTITIONS)

    def check(self):
        super().check()
        self.await_shared()


class KafkaRig(_WorkersRig):
    """Two workers, and one Redis behind a proxy."""

    def __init__(self, folder, seed, brokers, without=""):
        folder.mkdir(exist_ok=True)
        self.redis = RedisServer(folder / "redis").start()
        self.proxy = RedisProxy(self.redis.port)
        super().__init__(folder, seed, brokers, f"redis://{LOOPBACK}:{self.proxy.port}", without)

    def close(self):
        super().close()
        self.proxy.close()
        self.redis.kill()


class SentinelRig(_WorkersRig):
    """Two workers, a primary, a replica and three sentinels.

    Its workers run only for its own faults, since those of another rig would strike them too.
    """

    def __init__(self, folder, seed, brokers):
        self.group = SentinelGroup(folder / "redis").start()
        super().__init__(folder, seed, brokers, self.group.url)

    def start(self):
        self.send(self.load.take(_FIRST_EVENTS))

    def strike(self, fault):
        self.scale_to(2)
        super().strike(fault)
        self.scale_to(0)

    def close(self):
        super().close()
        self.group.kill()


class ServeRig(Rig):
    """`serve`, with the Redis that it starts."""

    def __init__(self, folder, seed):
        super().__init__(folder, seed)
        self.serve = Serve(folder, self.config, forked=True)
        self.services = [self.serve]
        self._cursor = ""

    def start(self):
        self.serve.start()
        self.send(self.load.take(_FIRST_EVENTS))
        self.check()

    def close(self):
        self.serve.kill_with_redis()

    def try_sending(self, events):
        return post(self.serve, events)

    def receive(self):
        records = []
        while (page := self.serve.get(f"/v1/breaches?after={self._cursor}"))["items"]:
            records, self._cursor = records + page["items"], page["next"]
        return records
