"""Questions to a worker while producers have transactions open, on Apache Kafka."""

import itertools
import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from confluent_kafka import Producer

from tests.support.messages import DESK, tick, transfer
from tests.support.processes import wait_until
from tests.support.service import Cluster, settle

CHECK = {"book": "desk", "pair": "EURUSD", "amount": 500}


@pytest.fixture
def one_partition(tmp_path, apache_kafka, redis_server, write_config):
    cluster = Cluster(tmp_path, apache_kafka, redis_server.url, partitions=1, forked=True)
    worker = cluster.worker(write_config(DESK)).start()
    cluster.send([tick(0, 1.1), transfer(1, 100)])
    settle([worker], 2)
    yield cluster, worker
    cluster.close()


def transactional(cluster, name):
    producer = Producer(cluster.client | {"transactional.id": cluster.prefix + name})
    producer.init_transactions(60)
    return producer


def begin(cluster, producer, change):
    producer.begin_transaction()
    producer.produce(cluster.prefix + "position-changes", json.dumps(change), "desk")
    assert producer.flush(60) == 0


def sure_verdict(worker):
    def answered():
        verdict = worker.post("/v1/check", CHECK).json
        return verdict["reasons"] != ["behind"] and verdict

    return wait_until(answered, "an answer")


@pytest.mark.parametrize(("ending", "room"), [("commit", 90), ("abort", 100)])
def test_nothing_is_answered_while_a_transaction_hides_a_trade(one_partition, ending, room):
    cluster, worker = one_partition
    producer = transactional(cluster, "slow")
    assert sure_verdict(worker)["allowed"]

    begin(cluster, producer, transfer(2, 10))
    cluster.send([transfer(3, 800)])

    for asked in (CHECK, CHECK | {"reserve": {"id": "t1", "seconds": 10}}):
        verdict = worker.post("/v1/check", asked).json
        assert (verdict["allowed"], verdict["reasons"]) == (False, ["behind"])
    assert worker.post("/v1/hedge", {"book": "desk"}).status == 503
    assert worker.post("/v1/stress", {"shocks": {"EUR": 0.1}}).status == 503

    getattr(producer, f"{ending}_transaction")()

    assert sure_verdict(worker)["max_amount"] == room


def test_a_check_is_answered_though_some_transaction_is_always_open(one_partition):
    cluster, worker = one_partition
    producers = [transactional(cluster, name) for name in "ab"]
    begin(cluster, producers[0], transfer(2, 1))

    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(sure_verdict, worker)
        for turn in itertools.count(1):  # each opens its next before the other ends its last
            begin(cluster, producers[turn % 2], transfer(2 + turn, 0))
            producers[1 - turn % 2].commit_transaction()
            if answer.done():
                break

    assert answer.result()["max_amount"] == 899
