import os
import signal
import sys
from pathlib import Path

import pytest
import redis

from tests.support import cli
from tests.support.messages import DESK, statuses, swings, tick, transfer
from tests.support.processes import free_port, wait_until
from tests.support.servers import PASSWORD, USER, RedisServer
from tests.support.service import Service, as_lines, settle


def is_alive(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return (
        "zombie" not in Path(f"/proc/{pid}/status").read_text() if sys.platform == "linux" else True
    )


def assert_one_line(result, status, *words):
    assert (result.returncode, result.stderr.count("\n")) == (status, 1), result.stderr
    for word in words:
        assert word in result.stderr


@pytest.fixture
def on_redis(tmp_path, write_config):
    """Makes a `serve` on a Redis that it does not own."""
    made = []

    def make(url, config=DESK, env=None):
        options = ["--config", write_config(config), "--redis", url]
        made.append(Service(tmp_path, "serve", *options, env=env, forked=True))
        return made[-1]

    yield make
    for service in made:
        service.kill()


def test_it_stops_its_redis_and_goes_on_where_it_stopped(serve, write_config):
    service = serve(write_config(DESK), forked=False).start()
    service.send_events([tick(0, 1.1), *swings(3)])
    redis_pid = service.redis_pid

    assert service.stop() == 0
    assert not is_alive(redis_pid)
    service.start().send_events(swings(4))

    service.await_book("desk", lambda book: book["balances"] == {"EUR": "0"})
    records = service.records()
    assert [each["seq"] for each in records] == list(range(1, 9))
    assert len({each["epoch"] for each in records}) == 1


def test_two_cannot_share_a_folder(serve, write_config):
    config = write_config(DESK)
    first = serve(config).start()

    second = cli.run("serve", "--config", config, "--data", first.data, "--port", free_port())

    assert_one_line(second, 2, "in use by another streamproc")
    first.send_events([tick(0, 1.1)])
    first.await_book("desk")


def test_a_folder_moves_between_the_bundled_server_and_the_system_one(
    serve, write_config, tmp_path, tool
):
    tool("redis-server")
    deep = tmp_path / ("a folder with a long name " * 5).strip() / "data"
    no_servers = {"PATH": str(tmp_path)}
    for step, env in enumerate((no_servers, None, no_servers), start=1):
        service = serve(write_config(DESK), data=deep, env=env).start()
        service.send_events([tick(step, 1.1), transfer(step, 1)])
        service.await_book("desk", lambda book, step=step: book["balances"] == {"EUR": str(step)})
        (tmp_path / "link").symlink_to(deep)
        with redis.Redis(unix_socket_path=os.path.relpath(tmp_path / "link/redis.sock")) as client:
            client.bgrewriteaof()
            wait_until(lambda: not client.info()["aof_rewrite_in_progress"], "the rewrite")
        (tmp_path / "link").unlink()
        assert service.stop() == 0


def test_it_restarts_a_redis_that_has_died(serve, write_config):
    service = serve(write_config(DESK)).start()
    service.send_events([tick(0, 1.1), transfer(1, 1)])

    os.kill(service.redis_pid, signal.SIGKILL)

    wait_until(lambda: service.try_events([transfer(2, 1)]).status == 202, "Redis")
    service.await_book("desk", lambda book: book["balances"] == {"EUR": "2"})


def test_rates_go_stale_in_silence(serve, write_config):
    quick = '[calendar]\nclose_grace = "0s"\n[rates]\nstale_after = "1s"'
    service = serve(write_config(DESK + quick)).start()
    service.send_events([tick(0, 1.1), transfer(0, 1)])

    assert service.await_book("desk", lambda book: book["stale"])["stale"] == ["EUR"]
    (record,) = service.records()
    assert (record["limit"], record["status"]) == ("data", "warning")
    assert record["cause"] == {"type": "clock"}


def test_a_tightened_limit_breaches_at_start(serve, write_config):
    service = serve(write_config(DESK)).start()
    service.send_events([tick(0, 1.1), transfer(1, 700)])
    settle([service], 2)
    service.stop()

    write_config(DESK.replace("1000", "500"))
    service.start()

    assert statuses(wait_until(service.records, "a record")) == [("position:EUR", "breach")]


def test_state_in_another_currency_is_refused(serve, write_config):
    service = serve(write_config(DESK)).start()
    service.send_events([tick(0, 1.1)])
    settle([service], 1)
    service.stop()

    write_config(DESK.replace('"USD"', '"GBP"'))

    assert service.launch().exit_status() == 2
    assert 'reporting_currency = "USD", but the configuration has "GBP"' in service.log


def test_state_from_a_newer_release_is_refused(on_redis, redis_server):
    redis_server.client.set("streamproc:layout", '{"format": 999}')

    service = on_redis(redis_server.url).launch()

    assert service.exit_status() == 1
    assert "format version 999" in service.log
    assert redis_server.client.keys() == [b"streamproc:layout"]


def test_a_wipe_under_it_stops_it(on_redis, redis_server):
    service = on_redis(redis_server.url).start()
    service.send_events([tick(0, 1.1), transfer(1, 1)])
    settle([service], 2)

    redis_server.client.flushall()

    assert service.exit_status() == 1
    assert "wiped" in service.log


def test_with_no_progress_it_fails_its_probe_and_exits(on_redis, redis_server):
    service = on_redis(redis_server.url, DESK + '[service]\nstalled_after = "6s"').start()

    redis_server.send(signal.SIGSTOP)

    wait_until(lambda: service.request("GET", "/healthz").status == 503, "the probe to fail")
    assert service.request("GET", "/readyz").status == 503
    assert service.exit_status() == 1
    assert "No progress for 6 s" in service.log


def test_it_warns_of_a_redis_that_forgets(on_redis, redis_server):
    assert "WARNING" not in on_redis(f"{redis_server.url}/1").start().log
    redis_server.client.config_set("maxmemory-policy", "allkeys-lru")
    redis_server.client.config_set("appendonly", "no")

    log = on_redis(redis_server.url).start().log

    assert "may evict" in log
    assert "appendonly yes" in log


def test_what_is_out_of_reach_is_one_line(write_config, redis_server, tmp_path):
    config, closed = write_config(DESK), f"127.0.0.1:{free_port()}"
    (events := tmp_path / "events.jsonl").write_text(as_lines([tick(0, 1.1)]))
    no_redis = cli.run("serve", "--config", config, "--redis", f"redis://:{PASSWORD}@{closed}")
    assert_one_line(no_redis, 1, f"cannot reach Redis at {closed}")
    assert PASSWORD not in no_redis.stderr
    worker = ["worker", "--config", config, "--redis", redis_server.url]
    for command in (worker, ["topics", "create"], ["feed", events]):
        assert_one_line(cli.run(*command, "--kafka", closed), 1, f"cannot reach Kafka at {closed}")
    assert_one_line(cli.run("feed", events, "--url", closed), 1, f"cannot reach http://{closed}")
    taken = ["--redis", redis_server.url, "--port", redis_server.port]
    assert_one_line(cli.run("serve", "--config", config, *taken), 1, "cannot listen")


def test_redis_over_tls_with_a_user(on_redis, tmp_path, certificates, tool):
    tool("redis-server")  # the bundled server is built without TLS
    port, pem = free_port(), certificates.server
    tls = [
        "--tls-port",
        port,
        "--tls-cert-file",
        pem,
        "--tls-key-file",
        pem,
        "--tls-auth-clients",
        "no",
    ]
    users = [
        "--requirepass",
        "nobody-knows",
        "--user",
        USER,
        "on",
        f">{PASSWORD}",
        "~streamproc:*",
        "+@all",
    ]
    server = RedisServer(tmp_path / "redis", *tls, *users).start()
    (tmp_path / "password").write_text(PASSWORD + "\n")
    url = f"rediss://{USER}@127.0.0.1:{port}"
    trust = {"STREAMPROC_REDIS_CA_FILE": str(certificates.ca), "STREAMPROC_LOG_LEVEL": "debug"}
    password = {"STREAMPROC_REDIS_PASSWORD_FILE": str(tmp_path / "password")}
    try:
        service = on_redis(url, env=trust | password).start()
        service.send_events([tick(0, 1.1), transfer(1, 5)])
        service.await_book("desk", lambda book: book["balances"] == {"EUR": "5"})
        untrusting = on_redis(url, env=password).launch()
        mistaken = on_redis(url, env=trust | {"STREAMPROC_REDIS_PASSWORD": PASSWORD + "!"}).launch()
        assert (untrusting.exit_status(), mistaken.exit_status()) == (1, 1)
    finally:
        server.kill()

    assert "certificate verify failed" in untrusting.log
    assert "invalid username-password pair" in mistaken.log
    assert PASSWORD not in service.log + untrusting.log + mistaken.log


def test_feed_sends_files_in_time_order(serve, write_config, tmp_path):
    service = serve(write_config(DESK)).start()
    (rates := tmp_path / "rates.jsonl").write_text(as_lines([tick(0, 1.1), tick(2, 1.09)]))
    (cash := tmp_path / "cash.jsonl").write_text(as_lines([transfer(1, 100)]))

    result = cli.run("feed", rates, cash, "--url", service.url, "--speed", 10)

    assert (result.returncode, result.stderr.splitlines()[-1]) == (0, "Events sent: 3.")
    book = service.await_book("desk", lambda book: book["version"] == 3)
    assert book["pnl"]["day"] == pytest.approx(-1)


def test_a_running_folder_is_backed_up_and_restored_elsewhere(serve, write_config, tmp_path):
    config, backup, restored = write_config(DESK), tmp_path / "backup", tmp_path / "restored"
    original = serve(config).start()
    original.send_events([tick(0, 1.1), *swings(3)])
    before = original.await_book("desk", lambda book: book["version"] == 4)

    assert cli.run("state", "export", backup, "--data", original.data).returncode == 0
    assert cli.run("state", "import", backup, "--data", restored).returncode == 0
    assert_one_line(cli.run("state", "import", backup, "--data", restored), 2, "--replace")
    backup.write_bytes(backup.read_bytes()[:-20])
    assert_one_line(cli.run("state", "import", backup, "--data", restored), 2, "not a whole export")

    copy = serve(config, data=restored).start()
    after = copy.await_book("desk")
    assert after["epoch"] > before["epoch"]
    assert after | {"epoch": 0} == before | {"epoch": 0}
    copy.send_events(swings(4))  # the first three are repeats
    copy.await_book("desk", lambda book: book["balances"] == {"EUR": "0"})
    assert [each["seq"] for each in copy.records()] == [1, 2, 3, 4, 5, 6, 1, 2]
