"""Faults in what Kafka allows the workers: a right or bandwidth is taken away, and given back."""

from tests.faults.rig import under_load
from tests.faults.senders import CHANGES, INPUTS, OUTPUTS, TICKS
from tests.support import rights
from tests.support.processes import wait_until


@under_load
def deny_writing_an_input(rig):
    _deny(rig, "WRITE", rig.choose(TICKS, CHANGES))


@under_load
def deny_writing_an_output(rig):
    _deny(rig, "WRITE", rig.choose(*OUTPUTS))


@under_load
def deny_reading_an_input(rig):
    _deny(rig, "READ", rig.choose(*INPUTS))


@under_load
def deny_describing_a_topic(rig):
    _deny(rig, "DESCRIBE", rig.choose(*INPUTS, "limit-breaches"))


@under_load
def deny_a_group(rig):
    _deny(rig, "READ", rig.choose("streamproc", "streamproc-progress"), "group")


@under_load
def throttle_reading(rig):
    _throttle(rig, "consumer_byte_rate")


@under_load
def throttle_writing(rig):
    _throttle(rig, "producer_byte_rate")


def _deny(rig, operation, name, kind="topic"):
    with rights.denied(rig.brokers.admin, operation, rig.topic(name), kind):
        rig.check_accounted_for(f"{name}.*authoriz", must_show=True)
        rig.pause()


def _throttle(rig, name):
    def throttled():
        counts = (each.metric("failures_total", activity="waiting for a quota") for each in workers)
        return sum(counts)

    workers = rig.services
    before = throttled()
    with rights.quota(rig.brokers.address, name, rig.choose(1000, 2000, 4000)):
        wait_until(lambda: throttled() > before, "Kafka to throttle a worker")
        rig.pause()
        rig.check_accounted_for("quota")
