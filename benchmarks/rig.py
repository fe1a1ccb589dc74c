"""Apache Kafka and Redis for the benchmarks, and a warm worker on them."""

import subprocess
import sys
import uuid
import venv
from contextlib import ExitStack, contextmanager
from pathlib import Path

from confluent_kafka import Producer
from confluent_kafka.admin import NewTopic

from tests.support.servers import ApacheKafka, RedisServer
from tests.support.service import Cluster, settle

BASELINES = Path(__file__).with_name("baselines")
# Its pins clash with the project's, so it gets an environment of its own.
QUIX = ["quixstreams==3.28.1", "numpy", "redis[hiredis]"]
# What Kafka's own start script asks for. The tests' small heap stops for 25 ms every few seconds.
KAFKA_HEAP = (
    *("-Xms1G", "-Xmx1G", "-XX:+UseG1GC"),
    *("-XX:MaxGCPauseMillis=20", "-XX:InitiatingHeapOccupancyPercent=35"),
)


class Rig:
    def __init__(self, folder, broker, redis):
        self.folder, self.broker, self.redis = folder, broker, redis
        self.producer = Producer(
            {"bootstrap.servers": broker.address, "linger.ms": 1, "log_level": 0}
        )

    @contextmanager
    def warm_cluster(self, load, more_config="", more_opening=()):
        """With one worker, which has read the history and opened the books."""
        cluster = Cluster(self.folder, self.broker, self.redis.url)
        try:
            worker = cluster.worker(load.write_config(self.folder, more_config)).start()
            opening = [*load.opening, *more_opening]
            cluster.send(each.decode() for each in opening)
            settle([worker], len(opening))
            yield cluster
        finally:
            cluster.close()
            self.redis.client.flushall()

    def plain_topic(self, payloads=()):
        name = uuid.uuid4().hex
        for made in self.broker.admin.create_topics(
            [NewTopic(name, 1), NewTopic(f"{name}-out", 1)]
        ).values():
            made.result()
        for number, payload in enumerate(payloads):
            self.producer.produce(name, payload)
            if number % 50_000 == 0:
                self.producer.flush()
        self.producer.flush()
        return name

    def baseline(self, script, topic, count):
        python = _quix_python() if "quix" in script else sys.executable
        arguments = [self.broker.address, topic, self.redis.url, self.folder / "model.npz", count]
        return [python, BASELINES / script, *map(str, arguments)]


def _quix_python():
    folder = Path(__file__).parents[1] / ".cache" / "quix"
    if not any(folder.glob("lib/*/site-packages/quixstreams")):
        venv.create(folder, with_pip=True)
        subprocess.run([folder / "bin" / "pip", "install", "--quiet", *QUIX], check=True)
    return folder / "bin" / "python"


@contextmanager
def servers(folder):
    """Redis writes its log each second, as is usual where Kafka holds the inputs."""
    with ExitStack() as stack:
        broker, redis = (
            ApacheKafka(folder / "kafka", heap=KAFKA_HEAP),
            RedisServer(folder / "redis", "--appendfsync", "everysec"),
        )
        for server in (broker, redis):
            stack.callback(server.kill)
            server.start()
        yield Rig(folder, broker, redis)
