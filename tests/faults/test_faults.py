"""Each fault once. `make faults` runs many, in a seeded order."""

from contextlib import closing

import pytest

from tests.faults.catalogue import OF_SENTINEL, OF_SERVE, OF_WORKERS
from tests.faults.kinds import processes, redis, rights
from tests.faults.published import Violation
from tests.faults.rigs import KafkaRig, ProxiedBrokers, SentinelRig, ServeRig
from tests.support.servers import has_java


@pytest.fixture(scope="module")
def brokers(tmp_path_factory, missing):
    if not has_java():
        missing("this needs Apache Kafka, and Java and Maven are not both on PATH")
    with closing(ProxiedBrokers(tmp_path_factory.mktemp("kafka"))) as made:
        yield made.start()


def strike(rig, fault):
    before = len(rig.published)

    rig.strike(fault)

    assert len(rig.published) > before


class TestWorkers:
    @pytest.fixture(scope="class")
    @staticmethod
    def rig(tmp_path_factory, brokers):
        with closing(KafkaRig(tmp_path_factory.mktemp("workers"), 1, brokers)) as rig:
            rig.start()
            yield rig

    @pytest.mark.parametrize("fault", OF_WORKERS)
    def test_they_lose_nothing(self, rig, fault):
        strike(rig, fault)


def test_workers_lose_nothing_in_failovers(tmp_path, brokers):
    with closing(SentinelRig(tmp_path, 2, brokers)) as rig:
        rig.start()
        for fault in OF_SENTINEL:
            strike(rig, fault)


@pytest.mark.parametrize("fault", OF_SERVE)
def test_serve_loses_nothing(tmp_path, fault):
    with closing(ServeRig(tmp_path, 2)) as rig:
        rig.start()
        strike(rig, fault)


@pytest.mark.parametrize(
    ("without", "fault", "finding"),
    [
        ("fence", processes.freeze, "not refused"),
        ("outbox", processes.kill_before_publish, "gap in seq|records for"),
        ("log of failures", redis.fill_redis, "do not say why"),
        ("probe of failures", rights.deny_writing_an_input, "do not say why"),
    ],
)
def test_the_suite_fails_without_each_safeguard(tmp_path, brokers, without, fault, finding):
    with closing(KafkaRig(tmp_path, 3, brokers, without)) as rig:
        rig.start()
        rig.patience_s = 8

        with pytest.raises(Violation, match=finding):
            rig.strike(fault)


def test_the_suite_fails_if_repeats_are_not_known_by_their_ids(tmp_path, brokers):
    with closing(KafkaRig(tmp_path, 3, brokers, "duplicate check")) as rig:
        rig.patience_s = 10

        # The load's first events have repeats among them, so no fault is needed.
        with pytest.raises(Violation, match=r"balances|no event calls for|value should be"):
            rig.start()
