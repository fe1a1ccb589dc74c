"""How workers reach each other, and what they and `doctor` say when they cannot."""

import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.support.cli import COMMAND
from tests.support.doctor import doctor
from tests.support.hosts import can_make_hosts, two_hosts
from tests.support.messages import DESK, tick
from tests.support.processes import free_port, wait_until
from tests.support.servers import RedisServer
from tests.support.service import Cluster

TOKEN, OTHER_TOKEN = "a-token-of-24-characters", "another-token-of-27-letters"
# Some of these are in each half of four partitions.
BOOKS = ("emea", "apac", "amer", "ldn", "ny", "desk")
ADVERTISING = """
import sys
from streamproc.runtime.advertising import advertisement
url, findings = advertisement(sys.argv[1], 8470, None, sys.argv[2:])
print(url, *(finding.severity for finding in findings))
"""


def reasons(worker):
    """Every reason that the worker gives against a small trade in any book."""
    trade = {"pair": "EURUSD", "amount": 1}
    verdicts = [worker.post("/v1/check", trade | {"book": book}).json for book in BOOKS]
    return {reason for verdict in verdicts for reason in verdict["reasons"]}


def with_token(worker, token):
    worker.env |= {"STREAMPROC_READ_TOKEN": token}
    worker.headers = {"Authorization": f"Bearer {token}"}
    return worker


@pytest.fixture
def hosts(tmp_path, missing):
    if not can_make_hosts():
        missing("this needs the right to make namespaces, and the commands unshare and ip")
    made = two_hosts(tmp_path)
    yield made
    for host in made:
        host.close()


def test_workers_on_debian_hosts_answer_for_each_others_books(
    hosts, apache_kafka, write_config, tmp_path
):
    first, _ = hosts
    with ExitStack() as stack:
        redis = RedisServer(tmp_path / "redis", "--protected-mode", "no")
        redis.command.insert(redis.command.index("--bind") + 1, first.ipv4)
        stack.callback(redis.kill)
        first.call(redis.start)
        cluster = Cluster(tmp_path, apache_kafka, f"redis://{first.ipv4}:{redis.port}")
        stack.callback(cluster.close)
        cluster.send([tick(0, 1.1)])
        for host in hosts:
            host.forward(apache_kafka.ports["PLAINTEXT"])
            worker = cluster.worker(write_config(DESK), command=host.command(COMMAND))
            worker.command += ["--host", "0.0.0.0"]
            host.call(with_token(worker, TOKEN).launch)
        workers = dict(zip(hosts, cluster.workers, strict=True))

        def has_half(worker):
            return worker.is_ready() and len(worker.partitions()) == 2

        wait_until(
            lambda: all(host.call(has_half, worker) for host, worker in workers.items()),
            lambda: "a rebalance:\n" + "\n".join(worker.log for worker in workers.values()),
        )

        for host, worker in workers.items():
            assert "not_ready" not in host.call(reasons, worker)
            assert f"Advertising http://{host.ipv4}:{worker.port} " in worker.log


def test_an_address_is_found_over_ipv6_and_loopback_is_warned_of(hosts):
    first, second = hosts

    def advertised(host, server):
        command = second.command([sys.executable, "-c", ADVERTISING, host, server])
        return second.call(subprocess.check_output, command, text=True).split()

    assert advertised("::", first.ipv6) == ["http://[2001:db8::2]:8470"]
    # Listening on the host's own name is listening on 127.0.1.1.
    assert advertised("risk-2", first.ipv4) == ["http://risk-2:8470", "warning"]
    assert advertised("0.0.0.0", "127.0.0.1") == ["http://127.0.0.1:8470", "warning"]


@pytest.mark.usefixtures("apache_kafka")
def test_each_way_of_missing_the_owner_is_told_with_its_remedy(cluster, write_config, redis_server):
    config = write_config(DESK)
    cluster.send([tick(0, 1.1)])
    asker, owner = (with_token(cluster.worker(config), TOKEN).launch() for _ in range(2))
    cluster.await_shared([asker, owner])
    theirs = sorted(owner.partitions())

    def advertise(url):
        """As if the owner had been started with that --advertise."""
        for partition in theirs:
            key = f"{cluster.prefix}streamproc:{{shard-{partition}}}:meta"
            redis_server.client.hset(key, "url", url)

    def await_complaint(words):
        def is_told():
            assert "not_ready" in reasons(asker)
            return words in asker.log and words in asker.request("GET", "/readyz").text

        wait_until(is_told, lambda: f"{words!r} in:\n{asker.log}", timeout=30)

    assert "not_ready" not in reasons(asker)
    status, checks = doctor(*cluster.options, STREAMPROC_READ_TOKEN=TOKEN)
    assert (status, checks["reach"]["status"]) == (0, "ok")

    advertise(f"http://127.0.0.1:{free_port()}")
    await_complaint("does not answer: the connection was refused. If that worker is running")
    status, checks = doctor(*cluster.options, STREAMPROC_READ_TOKEN=TOKEN)
    assert status == 1
    assert "the connection was refused" in checks["reach"]["findings"][0]["problem"]

    with socket.create_server(("127.0.0.1", 0)) as silent:
        advertise(f"http://127.0.0.1:{silent.getsockname()[1]}")
        partitions = asker.get("/v1/overview")["partitions"]
    assert [each["partition"] for each in partitions if not each["live"]] == theirs
    assert "does not answer: no answer came in time" in asker.log

    advertise(asker.url)
    await_complaint("two workers advertise that URL")
    status, checks = doctor(*cluster.options, STREAMPROC_READ_TOKEN=TOKEN)
    assert status == 1
    assert "another process answers there" in checks["reach"]["findings"][0]["problem"]

    advertise(owner.url)
    assert "not_ready" not in reasons(asker)
    assert asker.get("/readyz")["failures"] == []
    assert asker.metric("failures_total", activity="asking another worker") > 0

    # Only a book's owner knows that it has no rate for a currency.
    shock = {"shocks": {"XYZ": 0.1}}
    for book in BOOKS:
        here, there = (each.post("/v1/stress", shock | {"book": book}) for each in (asker, owner))
        assert (here.status, here.json) == (400, there.json)

    owner.stop()
    with_token(owner, OTHER_TOKEN).launch()
    cluster.await_shared([asker, owner])
    await_complaint("Give every worker the same tokens")
    assert TOKEN not in asker.log


@pytest.mark.usefixtures("apache_kafka")
def test_a_worker_does_not_answer_for_another_systems_partition(cluster, write_config):
    worker = cluster.worker(write_config(DESK)).start()
    passed_on = {"X-Streamproc-Partition": "0"}

    assert worker.request("GET", "/v1/overview", headers=passed_on).status == 200
    foreign = passed_on | {"X-Streamproc-Claim": "0123456789abcdef01234567"}
    assert worker.request("GET", "/v1/overview", headers=foreign).status == 421
