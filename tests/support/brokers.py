"""An Apache Kafka cluster on loopback that is as safe as the guarantees assume."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.protocol.admin import AlterPartitionReassignmentsRequest
from confluent_kafka import ElectionType, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from tests.support.processes import LOOPBACK, Process, free_port, wait_until
from tests.support.rights import BROKER_SETTINGS
from tests.support.servers import _create_topics, _settings, prepare_kafka

_CONTROLLER, _BROKERS = 1, (2, 3, 4)
_REPLICATED = {
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    "offsets.topic.replication.factor": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    # A leader moves only when a test moves it, or when its broker has been silent for this long.
    "auto.leader.rebalance.enable": "false",
    "broker.session.timeout.ms": 3000,
    "replica.fetch.backoff.ms": 100,
    "group.coordinator.append.linger.ms": 0,
}


class Node(Process):
    """One Java process of the cluster. It can be killed, stopped, launched again and frozen."""

    def __init__(self, folder, number, settings):
        command = prepare_kafka(folder / f"{number}.properties", settings | {"node.id": number})
        super().__init__(command, folder / f"{number}.log")
        self.number = number
        self.is_frozen = False

    def freeze(self):
        self.is_frozen = True
        self.send(signal.SIGSTOP)

    def thaw(self):
        self.send(signal.SIGCONT)
        self.is_frozen = False


class ThreeBrokers:
    """Three brokers that each have a copy of every partition. A write needs two of the copies.

    The controller is a fourth process, so that any two brokers can be away at once.

    At `login_address` the brokers take the user whose rights `tests.support.rights` can take away.
    `in_front` is given each broker's port for that user, and returns the port to advertise for it,
    such as that of a proxy.
    """

    def __init__(self, folder, in_front=lambda port: port):
        folder.mkdir(exist_ok=True)
        self._ports = {number: free_port() for number in (_CONTROLLER, *_BROKERS)}
        login_ports = {number: free_port() for number in _BROKERS}
        advertised = {number: in_front(port) for number, port in login_ports.items()}
        self.address = _addresses(self._ports[number] for number in _BROKERS)
        self.login_address = _addresses(advertised.values())

        def prepare(number):
            port = self._ports[number]
            settings = _settings(folder / f"data-{number}", self._ports[_CONTROLLER])
            settings |= BROKER_SETTINGS | _REPLICATED
            if number == _CONTROLLER:
                settings["process.roles"] = "controller"
                settings["listeners"] = f"CONTROLLER://{LOOPBACK}:{port}"
            else:
                settings["process.roles"] = "broker"
                settings["listeners"] = _listeners(port, login_ports[number])
                settings["advertised.listeners"] = _listeners(port, advertised[number])
            return Node(folder, number, settings)

        with ThreadPoolExecutor() as threads:
            self._controller, *brokers = threads.map(prepare, self._ports)
        self.nodes = {broker.number: broker for broker in brokers}

    def start(self):
        for node in (self._controller, *self.nodes.values()):
            node.launch()
        self.await_in_step()
        self.admin = self.fresh_admin()
        return self

    def kill(self):
        for node in (*self.nodes.values(), self._controller):
            node.kill()

    def create_topics(self, prefix, partitions=4):
        _create_topics(self.address, prefix, partitions)

    def fresh_admin(self):
        """A client that knows nothing yet, and so will not wait for a broker that is frozen."""
        return AdminClient({"bootstrap.servers": self._awake_address, "log_level": 0})

    def describe(self):
        """The cluster's metadata, from a broker that is neither down nor frozen."""

        def answered():
            with suppress(KafkaException):
                return self.fresh_admin().list_topics(timeout=2)
            return None

        return wait_until(answered, "a broker to describe the cluster", 180)

    def await_in_step(self):
        """Wait until all three brokers are up, and every copy of a partition is up to date."""

        def in_step():
            for node in (self._controller, *self.nodes.values()):
                assert node.running, f"node {node.number} has ended:\n{node.log[-3000:]}"
            cluster = self.describe()
            parts = (
                part for topic in cluster.topics.values() for part in topic.partitions.values()
            )
            is_whole = all(part.leader > 0 and {*part.isrs} == {*part.replicas} for part in parts)
            return is_whole and len(cluster.brokers) == len(self.nodes) and cluster

        return wait_until(in_step, "the brokers to catch up with each other", 180)

    def leader(self, topic, partition=0):
        """The broker that leads a partition, once the brokers are in step."""
        return self.nodes[self.await_in_step().topics[topic].partitions[partition].leader]

    async def reassign(self, topic, partition, numbers):
        """Keep a partition on those brokers and no others. The first is its preferred leader."""
        admin = AIOKafkaAdminClient(bootstrap_servers=self._awake_address)
        plan = [(topic, [(partition, list(numbers), {})], {})]
        await admin.start()
        try:
            # A broker that has only just come back is not yet known to every other.
            while not admin._client.cluster.broker_metadata(numbers[0]):
                await admin._client.force_metadata_update()
            await admin._client.send(numbers[0], AlterPartitionReassignmentsRequest(9999, plan, {}))
        finally:
            await admin.close()

        def moved():
            return self.describe().topics[topic].partitions[partition].replicas == list(numbers)

        wait_until(moved, f"{topic} to move to the brokers {numbers}")

    def elect(self, topic, partition, number, *, unclean=False):
        """Hold elections until that broker leads. It must be the preferred, or the only one up."""
        kind = ElectionType.UNCLEAN if unclean else ElectionType.PREFERRED

        def elected():
            admin, partitions = self.fresh_admin(), [TopicPartition(topic, partition)]
            with suppress(KafkaException, TimeoutError):
                admin.elect_leaders(kind, partitions).result(timeout=2)
            return self.describe().topics[topic].partitions[partition].leader == number

        wait_until(elected, f"broker {number} to lead {topic}")

    async def swap_leader(self, topic, partition=0):
        """Make another broker lead. The old leader stays up, as a follower."""
        old = self.leader(topic, partition).number
        order = sorted(self.nodes, key=lambda number: (number <= old, number))
        await self.reassign(topic, partition, order)
        self.elect(topic, partition, order[0])

    @property
    def _awake_address(self):
        awake = (node for node in self.nodes.values() if node.running and not node.is_frozen)
        return _addresses(self._ports[node.number] for node in awake)


def _addresses(ports):
    return ",".join(f"{LOOPBACK}:{port}" for port in ports)


def _listeners(port, login_port):
    return f"PLAINTEXT://{LOOPBACK}:{port},SASL_PLAINTEXT://{LOOPBACK}:{login_port}"
