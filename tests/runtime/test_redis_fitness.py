"""What is said at start of real Redis servers that are set up in various ways."""

import asyncio
import re
from pathlib import Path

import pytest

from streamproc.runtime.redis.connections import connect_redis
from streamproc.runtime.redis.fitness import redis_findings
from streamproc.runtime.redis.store import Store
from tests.support import cli
from tests.support.messages import DESK, swings, tick
from tests.support.processes import LOOPBACK, free_port, wait_until
from tests.support.servers import RedisServer
from tests.support.service import Service

MANUAL = Path(__file__).parents[2] / "docs" / "redis.md"


def findings(url, *, holds_inputs=False):
    async def look():
        async with connect_redis(url) as redis:
            return await redis_findings(Store(redis), holds_inputs=holds_inputs)

    return [f"{finding.severity}: {finding}" for finding in asyncio.run(look())]


def url_of_user(server, rules):
    server.client.execute_command("ACL", "SETUSER", "risk", "on", ">secret", *rules.split())
    return f"redis://risk:secret@{LOOPBACK}:{server.port}"


@pytest.mark.parametrize(
    ("settings", "holds_inputs", "said"),
    [
        ({}, True, None),
        ({"maxmemory-policy": "allkeys-lru", "maxmemory": "1gb"}, False, "error: .*may evict"),
        ({"maxmemory-policy": "allkeys-lru"}, False, "warning: .*once it is given a maxmemory"),
        ({"maxmemory-policy": "volatile-lru", "maxmemory": "1gb"}, True, None),
        ({"maxmemory": "1"}, True, None),
        ({"appendonly": "no"}, False, "warning: .*lose state. Set appendonly yes"),
        ({"appendonly": "no"}, True, "warning: .*acknowledged events. Set appendonly yes"),
        ({"appendfsync": "everysec"}, False, None),
        ({"appendfsync": "everysec"}, True, "warning: .*appendfsync always"),
        ({"no-appendfsync-on-rewrite": "yes"}, True, "warning: .*no-appendfsync-on-rewrite no"),
    ],
)
def test_settings(redis_server, settings, holds_inputs, said):
    for name, value in settings.items():
        redis_server.client.config_set(name, value)

    found = findings(redis_server.url, holds_inputs=holds_inputs)

    assert [bool(re.match(said or "$", each)) for each in found] == ([True] if said else []), found


def test_a_replica_is_refused_even_if_it_does_not_answer_info(redis_server):
    url = url_of_user(redis_server, "~* +@all -@dangerous")
    redis_server.client.replicaof(LOOPBACK, free_port())

    for each in (redis_server.url, url):
        (found,) = findings(each)
        assert found.startswith("error: Redis is a replica")


def test_a_cluster_is_refused_unless_one_node_has_every_key(tmp_path):
    server = RedisServer(tmp_path / "redis", "--cluster-enabled", "yes")
    server.command += ["--cluster-port", str(free_port())]
    try:
        (found,) = findings(server.start().url)
        assert found.startswith("error: Redis is in Cluster mode")

        server.client.execute_command("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
        wait_until(lambda: server.client.cluster("INFO")["cluster_state"] == "ok", "the cluster")
        assert findings(server.url) == []
    finally:
        server.kill()


@pytest.mark.parametrize(
    ("rules", "holds_inputs", "said"),
    [
        ("~other:* +@all", False, "error: .*Allow it ~streamproc:\\*$"),
        ("%R~streamproc:* +@all", False, "error: .*Allow it ~streamproc:\\*$"),
        ("~* +@all -xtrim -script", False, "error: .*Allow it \\+script\\|load \\+xtrim$"),
        ("~* +@all -time", True, "error: .*Allow it \\+time$"),
        ("~* +@all -lset", True, "warning: .*Allow it \\+lset$"),
        ("~* +@all -multi", False, "warning: .*rights could not be checked"),
        ("~* +@all -config", True, "warning: .*not be checked.* has appendfsync always$"),
        ("~* +@all -@dangerous", False, "warning: .*has maxmemory-policy noeviction, appendonly"),
    ],
)
def test_rights_are_checked_with_no_write(redis_server, rules, holds_inputs, said):
    (found,) = findings(url_of_user(redis_server, rules), holds_inputs=holds_inputs)

    assert re.match(said, found), found
    assert redis_server.client.info("persistence")["rdb_changes_since_last_save"] == 0


def test_the_rights_in_the_manual_are_enough(redis_server, write_config, tmp_path):
    rules = re.search(r"ACL SETUSER streamproc on >PASSWORD (.*?)```", MANUAL.read_text(), re.S)[1]
    url = url_of_user(redis_server, rules) + "/1"
    service = Service(
        tmp_path, "serve", "--config", write_config(DESK), "--redis", url, forked=True
    )
    try:
        service.start().send_events([tick(0, 1.1), *swings(1)])
        wait_until(service.records, "a breach")
        check = {"book": "desk", "pair": "EURUSD", "amount": -1}
        assert "not_ready" not in service.post("/v1/check", check).json["reasons"]
        assert service.stop() == 0
    finally:
        service.kill()
    backup = tmp_path / "backup"
    assert cli.run("state", "export", backup, "--redis", url).returncode == 0
    assert cli.run("state", "import", backup, "--redis", url, "--replace").returncode == 0

    assert findings(url, holds_inputs=True) == []
    denied = {str(entry["object"]) for entry in redis_server.client.acl_log(100)}
    assert denied <= {"client|setinfo"}  # by which redis-py would give its name
