"""`serve`, seen from outside, on a Redis that is old, fails over or goes silent."""

from contextlib import ExitStack

import pytest

from tests.support import cli
from tests.support.messages import DESK, tick, transfer
from tests.support.old_redis import redis_6_0
from tests.support.processes import LOOPBACK, wait_until
from tests.support.redis_address import RedisAddress
from tests.support.servers import RedisServer
from tests.support.service import Service

# These take seconds each, so they are in the suite of services.
pytestmark = pytest.mark.usefixtures("missing")


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack.callback


@pytest.fixture
def on_redis(tmp_path, write_config, cleanup):
    def make(url):
        config = write_config(DESK + '[service]\nstalled_after = "15s"')
        service = Service(tmp_path, "serve", "--config", config, "--redis", url, forked=True)
        cleanup(service.kill)
        return service

    return make


@pytest.fixture
def replica(tmp_path, redis_server, cleanup):
    redis_server.client.config_set("repl-diskless-sync-delay", 0)
    server = RedisServer(tmp_path / "replica", "--replicaof", LOOPBACK, redis_server.port)
    cleanup(server.kill)
    server.start()
    wait_until(lambda: server.client.info()["master_link_status"] == "up", "the replica")
    return server


@pytest.fixture
def address(redis_server, cleanup):
    made = RedisAddress(redis_server.port)
    cleanup(made.close)
    return made


def book_euros(service, event, total):
    """Send an event until it is taken, and wait for the balance that it leads to."""

    def is_taken():
        assert service.running, service.log
        return service.try_events([tick(0, 1.1), event]).status == 202

    def is_booked():
        assert service.running, service.log
        return (service.book("desk") or {}).get("balances") == {"EUR": str(total)}

    try:
        wait_until(is_taken, lambda: service.log)
        wait_until(is_booked, lambda: service.log)
    except OSError:
        pytest.fail(f"serve has ended:\n{service.log}")


def test_a_failover_behind_one_address_is_followed(on_redis, redis_server, replica, address):
    service = on_redis(address.url).start()
    book_euros(service, transfer(1, 5), 5)

    redis_server.client.execute_command("FAILOVER")
    wait_until(lambda: replica.client.info()["role"] == "master", "the failover")
    wait_until(lambda: not service.is_ready(), "the old primary to refuse a commit")
    address.leads_to = replica.port

    book_euros(service, transfer(2, 7), 12)
    service.await_ready()
    assert "read only replica" in service.log


def test_connections_that_go_silent_are_given_up(on_redis, address):
    service = on_redis(address.url).start()
    book_euros(service, transfer(1, 5), 5)

    address.silence()

    book_euros(service, transfer(2, 7), 12)
    assert "Timeout reading" in service.log


def test_redis_6_0_is_refused_before_anything_is_written(on_redis, tmp_path, cleanup):
    server = RedisServer(tmp_path / "old")
    server.command[0] = str(redis_6_0())
    cleanup(server.kill)
    service = on_redis(server.start().url).launch()

    wait_until(lambda: not service.running or service.is_ready(), "a start or a refusal")

    assert not service.running
    assert service.exit_status() == 1
    assert "Redis is version 6.0.9, and streamproc needs 6.2 or later" in service.log
    assert server.client.keys() == []


@pytest.mark.parametrize(
    "options",
    [
        "protocol=3",
        "decode_responses=True&legacy_responses=False&encoding=utf-16&max_connections=9",
    ],
)
def test_options_of_a_url_do_not_change_what_is_read(on_redis, redis_server, options):
    book_euros(on_redis(f"{redis_server.url}?{options}").start(), transfer(1, 5), 5)


def test_charts_that_cannot_be_written_are_logged_and_counted(on_redis, redis_server):
    service = on_redis(redis_server.url).start()
    redis_server.client.execute_command("ACL", "SETUSER", "default", "-lindex")

    book_euros(service, transfer(1, 5), 5)

    wait_until(lambda: service.metric("failures_total", activity="sampling trends"), "a count")
    assert "Trouble while sampling trends: Redis failed" in service.log
    assert service.is_ready()


def test_an_export_can_be_made_from_a_replica(on_redis, redis_server, replica, tmp_path):
    book_euros(on_redis(redis_server.url).start(), transfer(1, 5), 5)
    wait_until(lambda: replica.client.exists("streamproc:{shard-0}:snapshots"), "the replica")

    result = cli.run("state", "export", tmp_path / "backup", "--redis", replica.url)

    assert "Books: 1" in result.stdout, result.stderr


@pytest.mark.parametrize(
    "url",
    [
        "redis://user:123/hunter2@127.0.0.1:{port}",
        "redis://user:123#hunter2@127.0.0.1:{port}",
        "redis://user:123?hunter2@127.0.0.1:{port}",
        "redis://:123hunter2@127.0.0.1:{port}",
        "redis://:123hunter2@127.0.0.1:{port}?no_such_option=1",
        "redis+sentinel://:123/hunter2@127.0.0.1:{port}/risk",
        "redis+sentinel://:123hunter2@127.0.0.1:{port}/risk",
        "redis+sentinel://:123hunter2@127.0.0.1:{port}",
    ],
)
def test_no_refusal_shows_a_password(url, tmp_path, cleanup):
    server = RedisServer(tmp_path / "redis", "--rename-command", "AUTH", "")
    cleanup(server.kill)
    port = server.start().port

    result = cli.run("state", "export", tmp_path / "backup", "--redis", url.format(port=port))

    assert result.returncode in (1, 2)
    assert result.stderr.count("\n") == 1
    assert "hunter2" not in result.stderr
    assert ":123" not in result.stderr
