"""Real servers on loopback: Redis and Apache Kafka."""

import fcntl
import hashlib
import shutil
import subprocess
from pathlib import Path

import redis
import trustme
from confluent_kafka.admin import AdminClient
from cryptography.hazmat.primitives import serialization

from streamproc.runtime.redis.local_server import find_server
from tests.support import cli
from tests.support.processes import LOOPBACK, Process, free_port, is_listening
from tests.support.rights import BROKER_SETTINGS, PASSWORD, USER

TOPICS = [
    *("rate-ticks", "position-changes", "limit-commands"),
    *("limit-breaches", "risk-snapshots", "dead-letters"),
]
_POM = Path(__file__).with_name("kafka.xml")
_PROTOCOLS = (
    "CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT,"
    "SSL:SSL,SASL_SSL:SASL_SSL"
)
# A test's broker has a short life and little work, so Java's slower compiler would not pay.
SMALL_HEAP = ("-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1")


class Certificates:
    """An authority, and a certificate from it for loopback."""

    def __init__(self, folder):
        authority = trustme.CA()
        leaf = authority.issue_cert(LOOPBACK, "localhost")
        key = serialization.load_pem_private_key(leaf.private_key_pem.bytes(), None)
        pkcs8 = key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        self.ca, self.server = folder / "ca.pem", folder / "server.pem"
        authority.cert_pem.write_to_path(self.ca)
        self.server.write_bytes(pkcs8 + leaf.cert_chain_pems[0].bytes())


class RedisServer(Process):
    def __init__(self, folder, *settings):
        folder.mkdir(exist_ok=True)
        self.port = free_port()
        self.url = f"redis://{LOOPBACK}:{self.port}"
        durable = ["--save", "", "--appendonly", "yes", "--appendfsync", "always"]
        command = [find_server(), "--bind", LOOPBACK, "--port", self.port, *durable, *settings]
        super().__init__(command, folder / "redis.log")
        self.client = redis.Redis(LOOPBACK, self.port)

    def start(self):
        return self.launch().await_start(lambda: is_listening(self.port))


def has_java():
    return bool(shutil.which("java") and shutil.which("mvn"))


def kafka_jars():
    version = hashlib.sha256(_POM.read_bytes()).hexdigest()[:8]
    jars = Path(__file__).parents[2] / ".cache" / f"kafka-{version}"
    jars.mkdir(parents=True, exist_ok=True)
    with (jars / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # one test process fetches them, and the others wait
        if not (jars / "complete").exists():
            copy = ["dependency:copy-dependencies", f"-DoutputDirectory={jars}"]
            subprocess.run(["mvn", "-q", "-B", "-f", _POM, *copy], check=True)
            (jars / "complete").touch()
    return jars


def prepare_kafka(file, settings, *options, heap=SMALL_HEAP):
    """Writes the settings and formats the storage. Returns the command that runs the node."""
    file.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
    java = ["java", *heap, "-Djava.net.preferIPv4Stack=true", "-cp", f"{kafka_jars()}/*"]
    formatting = ["format", "-t", "c3RyZWFtcHJvYy10ZXN0cw", "-c", file, *options]
    subprocess.run([*java, "kafka.tools.StorageTool", *formatting], check=True, capture_output=True)
    return [*java, "kafka.Kafka", file]


class ApacheKafka(Process):
    """One KRaft node. With `certificates` it also listens for TLS, and for SASL over TLS.

    At `login_address` it takes the user whose rights `tests.support.rights` can take away.
    """

    def __init__(self, folder, certificates=None, heap=SMALL_HEAP):
        folder.mkdir(exist_ok=True)
        self.ports = {name: free_port() for name in ("PLAINTEXT", "SASL_PLAINTEXT", "CONTROLLER")}
        self.login_address = f"{LOOPBACK}:{self.ports['SASL_PLAINTEXT']}"
        self.address = f"{LOOPBACK}:{self.ports['PLAINTEXT']}"
        if certificates:
            self.ports |= {"SSL": free_port(), "SASL_SSL": free_port()}
        settings = folder / "server.properties"
        lines = self._settings(folder) | BROKER_SETTINGS
        lines |= _secure(certificates) if certificates else {}
        users = [
            f"--add-scram=SCRAM-SHA-{bits}=[name={USER},password={PASSWORD}]" for bits in (256, 512)
        ]
        super().__init__(prepare_kafka(settings, lines, *users, heap=heap), folder / "kafka.log")

    def _settings(self, folder):
        listeners = {name: f"{name}://{LOOPBACK}:{port}" for name, port in self.ports.items()}
        return _settings(folder / "data", self.ports["CONTROLLER"]) | {
            "process.roles": "broker,controller",
            "node.id": 1,
            "listeners": ",".join(listeners.values()),
        }

    def start(self):
        self.launch().await_start(lambda: is_listening(self.ports["PLAINTEXT"]))
        self.admin = AdminClient({"bootstrap.servers": self.address, "log_level": 0})
        self.admin.list_topics(timeout=120)
        return self

    def create_topics(self, prefix, partitions=4):
        _create_topics(self.address, prefix, partitions)


def _create_topics(address, prefix, partitions):
    options = ["--kafka", address, "--prefix", prefix, "--partitions", partitions]
    result = cli.run("topics", "create", *options)
    assert result.returncode == 0, result.stderr


def _settings(data, controller_port):
    return {
        "controller.quorum.voters": f"1@{LOOPBACK}:{controller_port}",
        "controller.listener.names": "CONTROLLER",
        "listener.security.protocol.map": _PROTOCOLS,
        "log.dirs": data,
        "auto.create.topics.enable": "false",
        "group.initial.rebalance.delay.ms": 0,
        "offsets.topic.num.partitions": 1,
        "offsets.topic.replication.factor": 1,
        "transaction.state.log.num.partitions": 1,
        "transaction.state.log.replication.factor": 1,
        "transaction.state.log.min.isr": 1,
        "log.cleaner.dedupe.buffer.size": 2**21,
        "broker.heartbeat.interval.ms": 500,
        "broker.session.timeout.ms": 4000,
    }


def _secure(certificates):
    module = "org.apache.kafka.common.security.{} required{};"
    plain = module.format("plain.PlainLoginModule", f' user_{USER}="{PASSWORD}"')
    scram = module.format("scram.ScramLoginModule", "")
    return {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": certificates.server,
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": certificates.ca,
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": plain,
        "listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
    }
