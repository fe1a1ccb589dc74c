"""`streamproc doctor` without Kafka, and the same checks where `serve` starts and runs."""

import pytest

from tests.support import cli
from tests.support.doctor import doctor, having, said
from tests.support.messages import DESK, tick, transfer
from tests.support.processes import free_port, wait_until
from tests.support.service import Service


def files_in(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def test_a_data_folder_is_checked_before_during_and_after_a_run(serve, write_config):
    service = serve(config := write_config(DESK))
    status, checks = doctor("--config", config, "--data", service.data)
    assert (status, having("warning", checks)) == (0, set())
    assert not service.data.exists()

    service.start().send_events([tick(0, 1.1), transfer(1, 5, "Desk")])
    service.await_book("Desk")
    status, checks = doctor("--config", config, "--data", service.data)
    assert (status, having("warning", checks)) == (0, {"slips"})
    assert "Did you mean 'Desk'?" in said(checks["slips"])
    assert {"state", "owners", "readiness"} <= having("ok", checks)

    assert service.stop() == 0
    before = files_in(service.data)
    in_euros = write_config(DESK.replace('"USD"', '"EUR"').replace("EUR =", "USD ="), "eur.toml")
    status, checks = doctor("--config", in_euros, "--data", service.data)
    assert (status, having("error", checks)) == (1, {"state"})
    assert 'has reporting_currency = "USD", but the configuration has "EUR"' in said(
        checks["state"]
    )
    assert files_in(service.data) == before


def test_it_goes_on_after_each_failure(write_config):
    config = write_config(
        DESK + '[model]\nhistory = "absent.csv"\n[webhooks.desk]\nurl = "http://127.0.0.1/hook"\n'
    )
    closed = f"127.0.0.1:{free_port()}"

    status, checks = doctor(
        *("--config", config, "--kafka", closed, "--redis", f"redis://{closed}"),
        *("--advertise", "worker-1:8470", "--url", closed),
        STREAMPROC_READ_TOKEN="too-short",
        STREAMPROC_REDIS_PASSWORD="correct-horse",
    )

    failed = {"history", "webhooks", "tokens", "Kafka", "Redis", "address", "readiness"}
    assert (status, having("error", checks)) == (1, failed)
    assert having("skipped", checks) == {"state", "offsets", "owners"}
    assert "STREAMPROC_WEBHOOK_DESK_SECRET" in said(checks["webhooks"])


def test_what_is_in_redis_stays_text_and_shows_no_password(redis_server):
    redis = redis_server.client
    redis.set("streamproc:layout", '{"format":1,"transport":"\\u001b[2J\\nok","shards":1}')
    url = f"http://me:hunter2@127.0.0.1:{redis_server.port}"
    redis.hset("streamproc:{shard-0}:meta", mapping={"url": url, "owner": "x", "entries": 3})

    result = cli.run("doctor", "--redis", redis_server.url)

    assert result.returncode == 1
    assert "error    state: format 1, for 1 partition on \\x1b[2J\\nok\n" in result.stdout
    assert "hunter2" not in result.stdout + result.stderr


def test_a_token_that_also_changes_limits_is_warned_of(write_config):
    token = "a-token-of-24-characters"
    tokens = {f"STREAMPROC_{right}_TOKEN": token for right in ("READ", "LIMITS")}

    status, checks = doctor("--config", write_config(DESK), **tokens)

    assert (status, having("warning", checks)) == (0, {"tokens"})


@pytest.mark.parametrize(
    "url",
    [
        "worker-1:8470",
        "http://0.0.0.0:8470",
        "http://[::]:8470",
        "http://me:pw@a",
        "http://a:99999",
    ],
)
def test_a_url_that_no_worker_could_call_is_not_advertised(url, write_config):
    closed = f"127.0.0.1:{free_port()}"
    servers = ["--kafka", closed, "--redis", closed]

    result = cli.run("worker", "--config", write_config(DESK), *servers, "--advertise", url)

    warning, last_words = result.stderr.splitlines()
    assert "--advertise" in warning
    assert warning.endswith("It is ignored")
    assert "cannot reach Redis" in last_words


def test_a_redis_that_comes_to_evict_is_reported_and_then_refused(
    redis_server, write_config, tmp_path, request
):
    redis, config = redis_server.client, write_config(DESK)
    service = Service(
        tmp_path, "serve", "--config", config, "--redis", redis_server.url, forked=True
    )
    request.addfinalizer(service.kill)
    service.start()

    redis.config_set("maxmemory", "1gb", "maxmemory-policy", "allkeys-lru")
    (failure,) = wait_until(lambda: service.get("/readyz")["failures"], "the change to be seen")

    assert failure.startswith("Trouble while checking Redis: Redis may evict")
    assert failure in service.log
    assert service.stop() == 0
    fresh = cli.run("serve", "--config", config, "--redis", f"{redis_server.url}/1", "--port", 0)
    assert (fresh.returncode, "noeviction" in fresh.stderr) == (1, True)
    assert "db1" not in redis.info("keyspace")
