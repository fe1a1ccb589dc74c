"""A real Redis primary, its replica and their sentinels, which fail over within a few seconds."""

import signal
from contextlib import contextmanager, suppress

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from streamproc.runtime.redis.local_server import find_server
from tests.support.processes import LOOPBACK, Process, free_port, is_listening, wait_until

GROUP = "risk"
DOWN_AFTER_MS = 1500
# By default a sentinel pings so seldom that, with so short a wait, it takes a live server for dead.
_PERIODS_MS = ("PING-PERIOD", 200, "PUBLISH-PERIOD", 500, "INFO-PERIOD", 1000, "TILT-PERIOD", 1000)


class Node(Process):
    """A Redis server or a sentinel. It keeps its role in its file of settings, through restarts."""

    def __init__(self, folder, settings, *options, password=None, certificates=None):
        folder.mkdir(parents=True)
        self.port = free_port()
        settings = [f"bind {LOOPBACK}", *settings]
        tls = {}
        if password:
            settings.append(f"requirepass {password}")
        if certificates:
            settings += ["port 0", f"tls-port {self.port}", "tls-replication yes"]
            settings += [f"tls-{part}-file {certificates.server}" for part in ("cert", "key")]
            settings += [f"tls-ca-cert-file {certificates.ca}"]
            tls = {"ssl": True, "ssl_ca_certs": certificates.ca}
            tls["ssl_certfile"] = certificates.server
        else:
            settings.append(f"port {self.port}")
        (folder / "redis.conf").write_text("\n".join(settings) + "\n")
        super().__init__([find_server(), folder / "redis.conf", *options], folder / "redis.log")
        options = {"protocol": 2, "socket_timeout": 10, "retry": Retry(NoBackoff(), 0)} | tls
        self.client = redis.Redis(LOOPBACK, self.port, password=password, **options)

    def start(self):
        self.launch().await_start(lambda: is_listening(self.port))
        if "--sentinel" in self.command:
            self.client.execute_command("SENTINEL", "DEBUG", *_PERIODS_MS)
        return self


class SentinelGroup:
    """Two servers, of which `primary` and `replica` always name the one that now has that role."""

    def __init__(self, folder, password=None, sentinel_password=None, certificates=None):
        settings = ['save ""', "appendonly yes", "repl-diskless-sync-delay 0"]
        settings += [f"masterauth {password}"] if password else []
        secure = {"password": password, "certificates": certificates}
        self.primary = Node(folder / "one", settings, **secure)
        following = f"replicaof {LOOPBACK} {self.primary.port}"
        self.replica = Node(folder / "two", [*settings, following], **secure)
        watching = [
            f"sentinel monitor {GROUP} {LOOPBACK} {self.primary.port} 2",
            f"sentinel down-after-milliseconds {GROUP} {DOWN_AFTER_MS}",
            f"sentinel failover-timeout {GROUP} 2000",
            *([f"sentinel auth-pass {GROUP} {password}"] if password else []),
        ]
        secure["password"] = sentinel_password
        self.sentinels = [
            Node(folder / f"sentinel-{number}", watching, "--sentinel", **secure)
            for number in range(3)
        ]
        hosts = ",".join(f"{LOOPBACK}:{sentinel.port}" for sentinel in self.sentinels)
        self.url = f"{'rediss' if certificates else 'redis'}+sentinel://{hosts}/{GROUP}"
        self._password = password

    @property
    def client(self):
        return self.primary.client

    def start(self):
        self.primary.start()
        self.replica.start()
        self._await(self._is_replicating, "the replica")  # so that the sentinels find it at once
        for sentinel in self.sentinels:
            sentinel.start()
        return self.await_whole()

    def kill(self):
        for node in (*self.sentinels, self.replica, self.primary):
            node.kill()

    def fail_over(self, how="kill", lose=None):
        """Strike the primary, and return when the group is whole again under the other server.

        `how` is "kill", "freeze", or "abandon", which leaves the old primary taking writes.
        `lose` is a function. What is written while it runs never reaches the replica.
        """
        with self.failed_over(how, lose):
            pass

    @contextmanager
    def failed_over(self, how="kill", lose=None):
        """As `fail_over`, but the old primary stays as it was struck until the block ends."""
        old, new = self.primary, self.replica
        if lose:
            # The replica is shut out by a wrong login, so it stays up and fit to be promoted.
            new.client.config_set("masteruser", "nobody")
            new.client.config_set("masterauth", "wrong")
            old.client.client_kill_filter(_type="replica")
            lose()
        elif how != "abandon":
            old.client.execute_command("CLIENT", "PAUSE", 60_000, "WRITE")
            self._await(self._is_level, "the replica to have every write")
        if how == "kill":
            old.kill()
        elif how == "freeze":
            old.send(signal.SIGSTOP)
        else:
            self._await(lambda: self._live_sentinels[0].client.sentinel_failover(GROUP), "consent")
        self._await(lambda: self._is_named(new), "the failover")
        self.primary, self.replica = new, old
        new.client.config_set("masteruser", "")
        new.client.config_set("masterauth", self._password or "")
        new.client.config_rewrite()
        yield
        if how == "kill":
            old.start()
        elif how == "freeze":
            old.send(signal.SIGCONT)
        # The sentinels would do this too, but only after a while.
        self._await(lambda: old.client.replicaof(LOOPBACK, new.port), "the old primary")
        old.client.execute_command("CLIENT", "UNPAUSE")
        old.client.config_rewrite()
        self.await_whole()

    def await_whole(self):
        """Until the replica follows the primary, and each running sentinel could promote it."""

        def knows_all(sentinel):
            replicas = sentinel.client.sentinel_slaves(GROUP)
            is_fit = [each["flags"] for each in replicas] == ["slave"]
            state = sentinel.client.sentinel_master(GROUP)
            return is_fit and state["flags"] == "master" and state["num-other-sentinels"] == 2

        self._await(self._is_replicating, "the replica")
        self._await(lambda: all(map(knows_all, self._live_sentinels)), "the sentinels")
        return self

    @property
    def _live_sentinels(self):
        return [sentinel for sentinel in self.sentinels if sentinel.running]

    def _is_replicating(self):
        return self.replica.client.info("replication").get("master_link_status") == "up"

    def _is_level(self):
        written = self.primary.client.info("replication")["master_repl_offset"]
        return self.replica.client.info("replication")["master_repl_offset"] >= written

    def _is_named(self, node):
        named = (each.client.sentinel_master(GROUP)["port"] for each in self._live_sentinels)
        return set(named) == {node.port}

    def _await(self, condition, what):
        def holds():
            with suppress(redis.RedisError):  # a server is starting, or a sentinel has cut us off
                return condition()

        nodes = (self.primary, self.replica, *self.sentinels)
        wait_until(holds, lambda: "\n".join([what, *(node.log[-1500:] for node in nodes)]))
