"""`streamproc doctor` on Kafka, and the same checks where a command starts."""

from contextlib import ExitStack

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource

from tests.support import cli, rights
from tests.support.doctor import doctor, having, said
from tests.support.messages import DESK, tick, transfer
from tests.support.processes import wait_until
from tests.support.servers import TOPICS
from tests.support.service import settle

pytestmark = pytest.mark.usefixtures("apache_kafka")


def test_it_changes_nothing_and_finds_offsets_that_are_gone(cluster, write_config, redis_server):
    config, admin = write_config(DESK), cluster.broker.admin
    status, checks = doctor("--config", config, *cluster.options)
    assert status == 0
    assert {"Kafka", "rights", "Redis", "state", "offsets"} <= having("ok", checks)
    assert redis_server.client.keys() == []
    assert not any(cluster.messages(topic) for topic in TOPICS)
    groups = admin.list_consumer_groups().result().valid
    assert not any(group.group_id.startswith(cluster.prefix) for group in groups)

    worker = cluster.worker(config).start()
    cluster.send([tick(0, 1.1), transfer(1, 5)])
    settle([worker], 2)
    status, checks = doctor("--config", config, *cluster.options)
    assert status == 0
    assert {"state", "offsets", "owners", "readiness", "reach"} <= having("ok", checks)
    assert checks["owners"]["summary"] == f"{worker.url} has partitions 0, 1, 2, 3"
    assert worker.stop() == 0
    assert worker.log.count("Took partition") == 4

    cluster.send([tick(2, 1.1), tick(3, 1.1)])
    for done in admin.delete_records(
        [TopicPartition(f"{cluster.prefix}rate-ticks", 0, 3)]
    ).values():
        done.result()
    status, checks = doctor("--config", config, *cluster.options)
    assert (status, having("error", checks)) == (1, {"offsets"})
    assert len(checks["offsets"]["findings"]) == 1
    assert "starts at offset 3, but the state stops at 1" in said(checks["offsets"])
    assert "streamproc state resync" in said(checks["offsets"])
    assert "no limit is being enforced" in said(checks["owners"])

    redis_server.client.flushall()
    status, checks = doctor(*cluster.options)
    assert (status, having("error", checks)) == (1, {"offsets"})
    assert "no longer has its first 3 messages" in said(checks["offsets"])
    assert "wiped or rolled back" in said(checks["offsets"])


def test_it_names_each_right_that_is_missing(cluster):
    broker, prefix = cluster.broker, cluster.prefix
    options = ["--kafka", broker.login_address, "--prefix", prefix]
    assert doctor(*options, **rights.LOGIN)[1]["rights"]["status"] == "ok"

    with ExitStack() as stack:
        for operation, name, kind in (
            ("WRITE", "limit-breaches", "topic"),
            ("READ", "rate-ticks", "topic"),
            ("READ", "dead-letters", "topic"),  # which a worker does not need
            ("DESCRIBE_CONFIGS", "position-changes", "topic"),
            ("READ", "streamproc-progress", "group"),
            ("DESCRIBE", "streamproc", "group"),
        ):
            stack.enter_context(rights.denied(broker.admin, operation, prefix + name, kind))
        status, checks = doctor(*options, **rights.LOGIN)

    found = {
        (each["severity"], each["problem"].partition("the right ")[2].partition(", so")[0])
        for each in checks["rights"]["findings"]
    }
    assert status == 1
    assert found == {
        ("error", f"Write on the topic {prefix}limit-breaches"),
        ("error", f"Read on the topic {prefix}rate-ticks"),
        ("warning", f"DescribeConfigs on the topic {prefix}position-changes"),
        ("error", f"Read on the group {prefix}streamproc-progress"),
        ("error", f"Describe on the group {prefix}streamproc"),
    }


def test_a_compacted_topic_stops_all_but_an_export(cluster, write_config, redis_server, tmp_path):
    worker, admin = cluster.worker(write_config(DESK)).start(), cluster.broker.admin
    cluster.send([tick(0, 1.1), transfer(1, 5)])
    settle([worker], 2)
    assert worker.stop() == 0
    compact = ConfigEntry("cleanup.policy", "compact", incremental_operation=AlterConfigOpType.SET)
    topic = ConfigResource(
        "topic", f"{cluster.prefix}position-changes", incremental_configs=[compact]
    )
    admin.incremental_alter_configs([topic])[topic].result()
    wait_until(
        lambda: (
            admin.describe_configs([topic])[topic].result()["cleanup.policy"].value == "compact"
        ),
        "the setting to change",
    )
    redis, backup = redis_server.client, tmp_path / "backup"
    before = {key: redis.dump(key) for key in redis.keys()}  # noqa: SIM118

    assert cli.run("state", "export", backup, *cluster.options[2:]).returncode == 0
    for command in (["rebuild", "--replace"], ["import", backup, "--replace"], ["resync"]):
        result = cli.run("state", *command, *cluster.options)
        assert (result.returncode, "cleanup.policy=compact" in result.stderr) == (1, True)
    assert worker.launch().exit_status() == 1
    assert "cleanup.policy=compact" in worker.log
    status, checks = doctor(*cluster.options)
    assert (status, having("error", checks)) == (1, {"topics"})
    assert {key: redis.dump(key) for key in redis.keys()} == before  # noqa: SIM118
