"""State that no longer fits its topics is recovered or refused, and each way out works."""

import json

import pytest
from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import NewPartitions

from streamproc.runtime.topics import partition_of
from tests.support import cli
from tests.support.messages import DESK, statuses, swings, tick, transfer
from tests.support.processes import wait_until
from tests.support.service import settle

ROOTS = ["emea", "apac", "amer", "ldn", "ny", "tokyo", "sydney"]


@pytest.fixture
def config(write_config):
    return write_config(DESK + '[calendar]\nclose_grace = "1h"')


@pytest.fixture
def worker(apache_kafka, cluster, config):
    """It has taken `desk` into breach."""
    worker = cluster.worker(config).start()
    cluster.send([tick(0, 1.1), *swings(1)])
    settle([worker], 2)
    return worker


def state(cluster, *arguments):
    result = cli.run("state", *arguments, *cluster.options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def refusal(worker):
    assert worker.launch().exit_status() == 1
    assert "Traceback" not in worker.log
    return worker.log.splitlines()[-1]


def delete_before(cluster, topic, partition, offset):
    place = TopicPartition(cluster.prefix + topic, partition, offset)
    for done in cluster.broker.admin.delete_records([place]).values():
        done.result()


def epochs_and_seqs(cluster, count):
    wait_until(lambda: len(cluster.read("limit-breaches")) >= count, "records")
    records = cluster.read("limit-breaches")
    epochs = sorted({each["epoch"] for each in records})
    assert len({each["id"] for each in records}) == len(records)
    return [(epochs.index(each["epoch"]), each["seq"]) for each in records]


@pytest.mark.parametrize("running", [True, False])
def test_wiped_state_is_rebuilt_in_a_new_epoch(cluster, worker, redis_server, running):
    if not running:
        worker.stop()

    redis_server.client.flushall()
    if not running:
        worker.start()

    assert epochs_and_seqs(cluster, 4) == [(0, 1), (0, 2), (1, 1), (1, 2)]
    assert [each["catching_up"] for each in cluster.read("limit-breaches")[2:]] == [True, True]
    assert worker.await_book("desk", lambda book: book["balances"])["balances"] == {"EUR": "2000"}
    assert "was wiped" in worker.log


def test_rolled_back_state_catches_up_in_a_new_epoch(cluster, worker, redis_server):
    worker.stop()
    redis = redis_server.client
    earlier = {key: redis.dump(key) for key in redis.scan_iter()}
    cluster.send(swings(2))
    settle([worker.start()], 2)
    worker.stop()

    for key, dump in earlier.items():
        redis.restore(key, 0, dump, replace=True)
    worker.start()

    assert epochs_and_seqs(cluster, 6)[2:] == [(0, 3), (0, 4), (1, 1), (1, 2)]
    worker.await_book("desk", lambda book: book["balances"] == {"EUR": "0"})
    assert "was rolled back" in worker.log


def test_wiped_state_with_trimmed_topics_waits_for_the_operator(cluster, worker, redis_server):
    worker.stop()
    cluster.send([tick(5, 1.1)])
    delete_before(cluster, "rate-ticks", 0, 1)
    redis_server.client.flushall()

    assert "streamproc state rebuild" in refusal(worker)

    assert "no longer has its first 1 messages" in state(cluster, "rebuild")
    assert worker.start().await_book("desk", lambda book: book["value"])["value"] == 2200


def test_messages_deleted_unread_stop_it_until_a_resync(cluster, worker):
    worker.stop()
    cluster.send([transfer(2, 10), transfer(3, 5)])
    delete_before(cluster, "position-changes", partition_of("desk", 4), 2)

    said = refusal(worker)
    assert "deleted before they were read" in said
    assert "streamproc state resync" in said

    assert "goes on from its oldest message" in state(cluster, "resync")
    worker.start().await_book("desk", lambda book: book["balances"] == {"EUR": "2005"})


@pytest.mark.parametrize("refilled", [0, 3])
def test_a_recreated_topic_stops_it_until_a_resync(cluster, worker, refilled):
    worker.stop()
    topic, admin = cluster.prefix + "position-changes", cluster.broker.admin
    admin.delete_topics([topic])[topic].result()
    wait_until(lambda: topic not in admin.list_topics(timeout=30).topics, "the deletion")
    cluster.broker.create_topics(cluster.prefix)
    cluster.reconnect()
    cluster.send([transfer(10 + number, 1) for number in range(refilled)])

    assert "the topic was recreated" in refusal(worker)

    state(cluster, "resync")
    cluster.send([*swings(1), transfer(20, 100)])  # the first is a repeat
    expected = {"EUR": str(2100 + refilled)}
    worker.start().await_book("desk", lambda book: book["balances"] == expected)


def test_a_resync_does_not_read_again_what_arrived_long_before(cluster, worker, redis_server):
    """The state is made to look as after a truncation: it has applied one more, an hour later."""
    worker.stop()
    key = f"{cluster.prefix}streamproc:{{shard-{partition_of('desk', 4)}}}:meta"
    progress = json.loads(redis_server.client.hget(key, "progress"))
    (place,) = (at for (name, _), at in progress["places"] if name.endswith("position-changes"))
    (booked,) = cluster.messages("position-changes")
    assert place["last_arrival_ms"] == booked.timestamp()[1]
    place |= {"offset": 2, "last_offset": 1, "last_arrival_ms": booked.timestamp()[1] + 3_600_000}
    redis_server.client.hset(key, "progress", json.dumps(progress))
    assert "recreated or truncated" in refusal(worker)

    assert "goes on from offset 1, since" in state(cluster, "resync")

    cluster.send([transfer(2, 5)])
    worker.start().await_book("desk", lambda book: book["balances"] == {"EUR": "2005"})


def test_an_aborted_first_message_is_no_loss(cluster, config):
    producer = Producer(cluster.client | {"transactional.id": cluster.prefix})
    producer.init_transactions(60)
    producer.begin_transaction()
    topic, partition = cluster.prefix + "position-changes", partition_of("desk", 4)
    producer.produce(topic, json.dumps(transfer(1, 7)), partition=partition)
    producer.flush()
    producer.abort_transaction()
    cluster.send([transfer(2, 5)])

    book = cluster.worker(config).start().await_book("desk", lambda book: book["balances"])

    assert book["balances"] == {"EUR": "5"}


def test_export_and_import_change_the_number_of_partitions(cluster, config, worker, tmp_path):
    opening = [transfer(2, 1500, f"{root}/spot") for root in ROOTS]
    cluster.send(opening)
    settle([worker], 2 + len(ROOTS))
    more = [
        NewPartitions(cluster.prefix + name, 7) for name in ("position-changes", "limit-commands")
    ]

    for done in cluster.broker.admin.create_partitions(more).values():
        done.result()
    assert worker.exit_status() == 1
    assert "is for 4 partitions on Kafka, but there are 7" in refusal(worker)

    export = ["state", "export", tmp_path / "backup", *cluster.options[2:]]
    assert cli.run(*export).returncode == 0
    state(cluster, "import", tmp_path / "backup", "--config", config, "--replace")
    cluster.reconnect()
    cluster.send([*opening, tick(3, 1.06)])

    worker.start()
    for root in ROOTS:
        book = worker.await_book(f"{root}/spot", lambda book: book["pnl"]["day"])
        assert (book["balances"], book["pnl"]["day"]) == ({"EUR": "1500"}, pytest.approx(-60))
    assert worker.partitions() == set(range(7))
    assert worker.metric("forwarded_total") == 0
    assert statuses(worker.records(), "ny/spot") == [
        ("position:EUR", "breach"),
        ("loss_day", "breach"),
    ]


def test_no_tick_is_skipped_when_exported_shards_stopped_apart(
    cluster, config, worker, redis_server, tmp_path
):
    behind = partition_of("ny", 4)
    cluster.send([transfer(2, 1500, "ny")])
    settle([worker], 3)
    worker.stop()
    redis = redis_server.client
    earlier = {key: redis.dump(key) for key in redis.scan_iter(f"*shard-{behind}*")}
    cluster.send([tick(3, 1.06), tick(4, 1.1)])
    worker.start().await_book("ny", lambda book: book["trading_state"] == "close_only")
    settle([worker], 2)
    worker.stop()
    for key, dump in earlier.items():
        redis.restore(key, 0, dump, replace=True)
    more = [
        NewPartitions(cluster.prefix + name, 5) for name in ("position-changes", "limit-commands")
    ]
    for done in cluster.broker.admin.create_partitions(more).values():
        done.result()

    cli.run("state", "export", tmp_path / "backup", *cluster.options[2:])
    state(cluster, "import", tmp_path / "backup", "--config", config, "--replace")

    book = worker.start().await_book("ny")
    assert (book["pnl"]["day"], book["limits"]["loss_day"]["status"]) == (0, "breach")


def test_state_in_use_is_left_alone(cluster, worker):
    result = cli.run("state", "rebuild", "--replace", *cluster.options)

    assert result.returncode == 1
    assert "stop every worker" in result.stderr
    assert worker.is_ready()
