"""Faults of Kafka's brokers, and of the way to them."""

import asyncio
import signal
from contextlib import contextmanager

from tests.faults.kinds.silence import silence
from tests.faults.rig import under_load
from tests.faults.senders import INPUTS, PARTITIONS, TICKS
from tests.support.processes import wait_until

# It has one partition here, whose leader is the coordinator of both groups.
_GROUPS = "__consumer_offsets"
_NO_LEADER = -1


@under_load
def restart_kafka(rig):
    nodes, how = rig.brokers.nodes.values(), rig.choose("SIGKILL", "SIGTERM")
    for node in nodes:
        node.send(signal.Signals[how])
    for node in nodes:
        node.exit_status()
    rig.check_accounted_for("Kafka", must_show=True)
    for node in nodes:
        node.launch()
    rig.brokers.await_in_step()


@under_load
def restart_a_broker(rig):
    victim, topic = _choose_leader(rig)
    getattr(victim, rig.choose("kill", "stop"))()
    _ride_out(rig, victim, topic)
    victim.launch()
    rig.brokers.await_in_step()


@under_load
def freeze_a_broker(rig):
    victim, topic = _choose_leader(rig)
    with frozen(victim):
        _ride_out(rig, victim, topic)
    rig.brokers.await_in_step()


@under_load
def leave_a_partition_leaderless(rig):
    name = rig.choose(*INPUTS, "limit-breaches")
    topic, partition = rig.topic(name), 0 if name == TICKS else rig.draw.randrange(PARTITIONS)
    victim = rig.brokers.leader(topic, partition)
    with kept_on(rig.brokers, topic, partition, [victim]), frozen(victim):
        wait_until(
            lambda: state_of(rig.brokers, topic, partition).leader == _NO_LEADER,
            "the partition to lose its leader",
        )
        rig.check_accounted_for(name, must_show=True)


@under_load
def silence_kafka(rig):
    proxies = rig.brokers.proxies
    if rig.choose("one broker", "every broker") == "one broker":
        leader = rig.brokers.leader(rig.topic(TICKS))
        proxies = [proxies[list(rig.brokers.nodes).index(leader.number)]]
    silence(rig, proxies, "Kafka")


@contextmanager
def frozen(node):
    node.freeze()
    try:
        yield
    finally:
        node.thaw()


@contextmanager
def kept_on(brokers, topic, partition, nodes):
    """Within the block, only those brokers have a copy of the partition."""
    numbers = [node.number for node in nodes]
    asyncio.run(brokers.reassign(topic, partition, numbers))
    yield
    brokers.await_in_step()
    others = [number for number in brokers.nodes if number not in numbers]
    asyncio.run(brokers.reassign(topic, partition, numbers + others))
    brokers.await_in_step()


def state_of(brokers, topic, partition):
    return brokers.describe().topics[topic].partitions[partition]


def _choose_leader(rig):
    name = rig.choose(*INPUTS, "limit-breaches", _GROUPS, _GROUPS)
    topic = name if name == _GROUPS else rig.topic(name)
    return rig.brokers.leader(topic), topic


def _ride_out(rig, victim, topic):
    """The workers must go on while the broker is still away."""
    rig.check_accounted_for("Kafka")
    wait_until(
        lambda: state_of(rig.brokers, topic, 0).leader not in (victim.number, _NO_LEADER),
        "another broker to lead",
    )
    rig.check_accounted_for("Kafka")
    rig.check_serving()
    rig.await_records()
