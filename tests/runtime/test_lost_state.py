"""`serve` starts on state that was wiped or rolled back while it was stopped."""

import re
import shutil
from pathlib import Path

import pytest

from tests.support import cli
from tests.support.messages import DESK, tick, transfer
from tests.support.service import Service, settle


def run_once(service, *events):
    service.start().send_events(events)
    settle([service], len(events))
    assert service.stop() == 0


def refusal(service):
    assert service.launch().exit_status() == 1
    return service.log.splitlines()[-1]


def euros(service):
    return service.start().await_book("desk", lambda book: book["balances"])["balances"]["EUR"]


@pytest.fixture
def on_redis(tmp_path, write_config, redis_server):
    options = ["--config", write_config(DESK), "--redis", redis_server.url]
    service = Service(tmp_path, "serve", *options, forked=True)
    yield service
    service.kill()


def test_a_folder_that_has_lost_its_redis_files_needs_a_backup(serve, write_config, tmp_path):
    service = serve(write_config(DESK))
    run_once(service, tick(0, 1.1), transfer(1, 5))
    assert cli.run("state", "export", tmp_path / "backup", "--data", service.data).returncode == 0

    shutil.rmtree(service.data / "appendonlydir")

    for _ in range(2):  # a supervisor's second try must fare no better
        assert "was wiped while serve was stopped" in refusal(service)
    assert cli.run("state", "import", tmp_path / "backup", "--data", service.data).returncode == 0
    assert euros(service) == "5"


def test_a_flushed_redis_is_noticed_after_a_kill_and_can_be_accepted(on_redis, redis_server):
    on_redis.start().send_events([tick(0, 1.1), transfer(1, 5)])
    on_redis.kill()

    redis_server.client.flushall()

    said = refusal(on_redis)
    assert "`streamproc state import`" in said
    assert redis_server.client.keys() == []
    Path(re.search(r"to start afresh with no positions, delete (.+)", said)[1]).unlink()
    on_redis.start().send_events([tick(0, 1.1), transfer(2, 7)])
    on_redis.await_book("desk", lambda book: book["balances"] == {"EUR": "7"})


def test_a_rollback_is_noticed_though_it_loses_no_record(serve, write_config, tmp_path):
    service = serve(write_config(DESK))
    files, backup = service.data / "appendonlydir", tmp_path / "backup"
    run_once(service, tick(0, 1.1), transfer(1, 5))
    shutil.copytree(files, tmp_path / "older")
    run_once(service, transfer(2, 1))

    shutil.rmtree(files)
    shutil.copytree(tmp_path / "older", files)

    assert "was rolled back while serve was stopped" in refusal(service)
    assert cli.run("state", "export", backup, "--data", service.data).returncode == 0
    assert cli.run("state", "import", backup, "--data", service.data, "--replace").returncode == 0
    assert euros(service) == "5"


def test_an_import_that_cannot_find_the_checkpoint_raises_no_alarm(
    on_redis, redis_server, tmp_path
):
    where = ["--redis", redis_server.url]
    run_once(on_redis, tick(0, 1.1), transfer(1, 5))
    assert cli.run("state", "export", tmp_path / "backup", *where).returncode == 0
    run_once(on_redis, transfer(2, 1))
    redis_server.client.flushall()

    assert cli.run("state", "import", tmp_path / "backup", *where).returncode == 0

    assert euros(on_redis) == "5"


def test_systems_that_share_a_redis_have_a_checkpoint_each(on_redis):
    run_once(on_redis, tick(0, 1.1), transfer(1, 5))

    on_redis.command += ["--prefix", "other."]

    assert on_redis.start().get("/v1/books") == []


def test_with_nowhere_to_keep_a_checkpoint_it_runs_and_says_so(on_redis, tmp_path):
    (tmp_path / "a file").touch()
    on_redis.env = {"XDG_STATE_HOME": str(tmp_path / "a file")}

    run_once(on_redis, tick(0, 1.1), transfer(1, 5))

    assert on_redis.log.count("that will not be noticed") == 1
