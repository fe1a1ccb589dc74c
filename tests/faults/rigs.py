"""A running system, the faults that can strike it, and the check that follows each."""

import json
import signal
import sys
import time
from contextlib import suppress
from decimal import Decimal
from http.client import HTTPException
from pathlib import Path

from confluent_kafka import Consumer, TopicPartition

from tests.faults.checker import CONFIG, Published, Violation
from tests.faults.load import Load
from tests.faults.proxy import ReplyLosingProxy
from tests.support.processes import LOOPBACK, wait_until
from tests.support.servers import RedisServer
from tests.support.service import Cluster, Serve

_RIGGED = [sys.executable, Path(__file__).with_name("rigged.py")]
_PARTITIONS = 3


class Rig:
    """Subclasses give `FAULTS`, `services`, `send` and `receive`."""

    def __init__(self, folder, draw):
        self.draw = draw
        self.config = folder / "risk.toml"
        self.config.write_text(CONFIG)
        self.load = Load(draw.random())
        self.published = Published()
        self.takeovers_s = []
        self.patience_s = 90

    def strike(self, fault):
        if fault == "backlog":  # it sends its own load
            self.backlog()
        else:
            with self.load.flowing(self.send):
                self.pause()
                getattr(self, fault)()
                self.pause()
        self.check()

    def pause(self):
        time.sleep(self.draw.uniform(0.1, 1))

    def check(self):
        """All must come right with no more input, and nothing wrong may be seen meanwhile."""
        give_up = time.monotonic() + self.patience_s
        while shortfall := self._shortfall():
            if time.monotonic() > give_up:
                raise Violation(shortfall)
            time.sleep(0.2)

    def _shortfall(self):
        for service in self.services:
            assert service.running, service.log[-2000:]
            if not service.is_ready() or service.metric("lag_messages"):
                return "lag has not returned to zero"
        for record in self.receive():
            self.published.add(record)
        reply = self.services[0].request("GET", "/v1/books")
        if reply.status == 503:  # it may not have found its way back to Redis yet
            return reply.text
        books = {book["book"]: book["balances"] for book in reply.json}
        for book, held in self.load.expected.balances.items():
            found = {name: Decimal(amount) for name, amount in books.get(book, {}).items()}
            if any(found.get(name, 0) != held.get(name, 0) for name in {*found, *held}):
                return f"{book} has balances {found}, not {dict(held)}"
        return self.published.shortfall(self.load.expected)


class KafkaRig(Rig):
    FAULTS = (
        *("kill", "kill_before_commit", "kill_before_publish", "kill_before_trim", "freeze"),
        *("one_to_three_and_back", "more_workers_than_partitions", "backlog"),
        *("restart_kafka", "restart_redis", "lose_a_reply", "fill_redis"),
    )

    def __init__(self, folder, draw, broker, without=""):
        super().__init__(folder, draw)
        self.redis = RedisServer(folder / "redis").start()
        self.proxy = ReplyLosingProxy(self.redis.port)
        redis_url = f"redis://{LOOPBACK}:{self.proxy.port}"
        self.cluster = Cluster(folder, broker, redis_url, _PARTITIONS, forked=True)
        self.send = self.cluster.send
        self.services = []
        self._env = {"WITHOUT": without}
        self._consumer = Consumer(self.cluster.client | {"group.id": "checker"})
        topic = self.cluster.prefix + "limit-breaches"
        self._consumer.assign([TopicPartition(topic, number, -2) for number in range(_PARTITIONS)])

    def start(self):
        self._scale_to(2)

    def close(self):
        self.cluster.close()
        self._consumer.close()
        self.proxy.close()
        self.redis.kill()

    def receive(self):
        messages = self._consumer.consume(100_000, 0.2)
        return [json.loads(message.value()) for message in messages if not message.error()]

    def kill(self):
        victim = self.draw.choice(self.services)
        victim.kill()
        self._replace(victim)

    def kill_before_commit(self):
        self._kill_at("before_commit")

    def kill_before_publish(self):
        self._kill_at("before_publish")

    def kill_before_trim(self):
        self._kill_at("before_trim")

    def freeze(self):
        victim = self.draw.choice(self.services)
        refused = victim.metric("refused_commits_total")
        victim.send(signal.SIGSTOP)
        self._await_shared([each for each in self.services if each is not victim])
        self.pause()
        victim.send(signal.SIGCONT)
        self._await_shared(self.services)
        if victim.metric("refused_commits_total") == refused:
            raise Violation("a worker that had lost its partitions was not refused a commit")

    def one_to_three_and_back(self):
        for count in (1, 3, 1, 2):
            self._scale_to(count)

    def more_workers_than_partitions(self):
        self._scale_to(_PARTITIONS + 1)
        self.pause()
        self._scale_to(2)

    def restart_kafka(self):
        broker = self.cluster.broker
        self.draw.choice([broker.kill, broker.stop])()
        broker.start()
        self._await_shared(self.services)

    def kill_the_broker_that_leads(self):
        """On `TwoBrokers`. The workers must go on before it is back."""
        leader = self.cluster.broker.leader(self.cluster.prefix + "rate-ticks")
        time.sleep(4)  # for the workers to hear of a broker that has just come back
        leader.kill()
        self.pause()
        sent = self.load.sent

        def applied():
            books = self.services[0].get("/v1/books")
            return self.load.sent > sent + 200 and max(book["version"] for book in books)

        version = wait_until(applied, "the other broker to take events")
        wait_until(lambda: applied() > version + 200, "workers to read from the other broker")
        leader.launch()

    def restart_redis(self):
        self.draw.choice([self.redis.kill, self.redis.stop])()
        self.pause()
        self.redis.start()

    def lose_a_reply(self):
        lost, self.proxy.armed = self.proxy.replies_lost, True
        wait_until(lambda: self.proxy.replies_lost > lost, "a commit to lose its reply")

    def fill_redis(self):
        def refusals():
            return self.redis.client.info("errorstats").get("errorstat_OOM", {}).get("count", 0)

        before = refusals()
        self.redis.client.config_set("maxmemory", 1)
        wait_until(lambda: refusals() > before + 5, "Redis to refuse commits")
        self.redis.client.config_set("maxmemory", 0)

    def backlog(self):
        self._scale_to(0)
        self.send(self.load.take(15_000, trade_share=0.003))
        self._scale_to(2)

    def _kill_at(self, boundary):
        victim = self.draw.choice(self.services)
        (self.cluster.folder / f"trap-{victim.process.pid}").write_text(boundary)
        assert victim.exit_status() == -signal.SIGKILL
        self._replace(victim)

    def _replace(self, victim):
        died = time.monotonic()
        self.services.remove(victim)
        self._await_shared(self.services)
        self.takeovers_s.append(time.monotonic() - died)
        self._scale_to(2)

    def _scale_to(self, count):
        while len(self.services) > count:
            leaver = self.services.pop(self.draw.randrange(len(self.services)))
            assert leaver.stop() == 0, leaver.log[-2000:]
        while len(self.services) < count:
            worker = self.cluster.worker(self.config, command=_RIGGED, env=self._env)
            self.services.append(worker.launch())
        if count:
            self._await_shared(self.services)

    def _await_shared(self, workers):
        self.cluster.await_shared(workers, _PARTITIONS)


class ServeRig(Rig):
    FAULTS = ("kill_serve_and_its_redis", "kill_serve_alone")

    def __init__(self, folder, draw):
        super().__init__(folder, draw)
        self.serve = Serve(folder, self.config, forked=True)
        self.services = [self.serve]
        self._cursor = ""

    def start(self):
        self.serve.start()

    def close(self):
        self.serve.kill_with_redis()

    def send(self, events):
        def accepted():
            with suppress(OSError, HTTPException):
                return self.serve.try_events(events).status == 202
            return False

        wait_until(accepted, "serve to take events")

    def receive(self):
        records = []
        while (page := self.serve.get(f"/v1/breaches?after={self._cursor}"))["items"]:
            records, self._cursor = records + page["items"], page["next"]
        return records

    def kill_serve_and_its_redis(self):
        self.serve.kill_with_redis()
        self.serve.start()

    def kill_serve_alone(self):
        left_behind = self.serve.redis_pid
        self.serve.kill()
        self.serve.start()
        assert self.serve.redis_pid == left_behind
