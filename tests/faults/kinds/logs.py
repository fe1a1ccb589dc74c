"""Faults in which an input loses messages that Kafka had acknowledged.

The workers must stop and say so. An operator then runs `state resync`, and the sender sends its
latest events again, after which nothing may be lost or counted twice.
"""

import json
import re
import signal
from contextlib import contextmanager, nullcontext, suppress

from confluent_kafka import KafkaException, TopicCollection, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, OffsetSpec

from tests.faults.kinds.brokers import frozen, kept_on, state_of
from tests.faults.probes import last_line
from tests.faults.published import Violation
from tests.faults.senders import INPUTS, PARTITIONS, TICKS, partition_of, topic_of
from tests.support import cli
from tests.support.processes import wait_until

_RETAINED = 50


def replace_a_log(rig):
    """The topic is deleted, made again and filled past its old end while the workers are paused."""
    name, partition = _choose_input(rig)
    topic, admin = rig.topic(name), rig.brokers.fresh_admin()
    old_id = _id_of(admin, topic)
    with rig.load.flowing(rig.send):
        rig.pause()
    with _paused(rig):
        _send_news(rig, name, partition)
        old_end = _end_of(rig.brokers, topic, partition)
        admin.delete_topics([topic])[topic].result()
        wait_until(lambda: _id_of(admin, topic) is None, "the topic to go")
        rig.brokers.create_topics(rig.cluster.prefix, PARTITIONS)
        wait_until(lambda: _id_of(admin, topic) not in (None, old_id), "the topic to come back")
        rig.brokers.await_in_step()
        rig.sender.close()
        _send_again(rig, name, partition, past=old_end)
    _await_stop(rig, topic)
    _resync(rig)
    rig.scale_to(2)


def truncate_a_log(rig):
    """An unclean election is won by a broker that lacks messages which have been applied."""
    name, partition = _choose_input(rig)
    topic, brokers = rig.topic(name), rig.brokers
    is_refilled = rig.choose("left short", "filled past its old end") != "left short"
    _expire_old_messages(brokers, topic, partition)
    _set_copies_needed(brokers, topic, 1)
    leader = brokers.leader(topic, partition)
    laggard = rig.draw.choice([node for node in brokers.nodes.values() if node is not leader])
    with kept_on(brokers, topic, partition, [leader, laggard]), frozen(laggard):
        wait_until(
            lambda: state_of(brokers, topic, partition).isrs == [leader.number],
            "a broker to fall behind",
        )
        for _ in range(2):  # the first may answer a fetch that the laggard made before it froze
            _send_news(rig, name, partition)
        rig.check()
        old_end = _end_of(brokers, topic, partition)
        with _paused(rig) if is_refilled else nullcontext():
            with frozen(leader):
                laggard.thaw()
                brokers.elect(topic, partition, laggard.number, unclean=True)
            brokers.await_in_step()
            rig.sender.close()
            assert _end_of(brokers, topic, partition) < old_end
            if is_refilled:
                _send_news(rig, name, partition)  # a worker that read on would miss these
                _send_again(rig, name, partition, past=old_end)
        _await_stop(rig, topic)
    _set_copies_needed(brokers, topic, 2)
    _resync(rig)
    if not is_refilled:
        _send_again(rig, name, partition)
    rig.scale_to(2)


def _choose_input(rig):
    name = rig.choose(*INPUTS)
    return name, 0 if name == TICKS else rig.draw.randrange(PARTITIONS)


@contextmanager
def _paused(rig):
    workers, rig.services = rig.services, []  # so that nothing is posted to them
    for worker in workers:
        worker.send(signal.SIGSTOP)
    try:
        yield
    finally:
        rig.services = workers
        for worker in workers:
            worker.send(signal.SIGCONT)


def _send_news(rig, name, partition):
    """Send events until a new one has gone to that partition."""
    kept = list(rig.load.latest)
    while True:
        rig.send(events := rig.load.take(20))
        if any(event not in kept for event in _bound_for(events, name, partition)):
            return


def _bound_for(events, name, partition):
    wanted = name, partition
    return [each for each in events if (topic_of(each), partition_of(each.get("book"))) == wanted]


def _send_again(rig, name, partition, past=0):
    """Send a topic's latest events again, and then repeat one until its partition is that long."""
    rig.send([event for event in rig.load.latest if topic_of(event) == name])
    last = json.dumps(_bound_for(rig.load.latest, name, partition)[-1])
    while (lacking := past + 1 - _end_of(rig.brokers, rig.topic(name), partition)) > 0:
        rig.sender.produce(name, [(partition, last)] * min(lacking, 50_000))


def _await_stop(rig, topic):
    def still_running():
        return any(worker.running for worker in workers) and f"a worker goes on reading {topic}"

    workers, rig.services = rig.services, []
    try:
        rig.insist(still_running)
    except Violation as violation:
        logs = (f"{each.log_file}:\n{each.log[-1500:]}" for each in workers)
        raise Violation("\n".join([str(violation), *logs])) from None
    for worker in workers:
        says_why = re.search(f"{topic} .*(recreated|truncated)", last_line(worker))
        if worker.exit_status() != 1 or not says_why:
            raise Violation(f"a worker has stopped, and not said why:\n{worker.log[-1500:]}")


def _resync(rig):
    result = cli.run("state", "resync", *rig.cluster.options)
    assert result.returncode == 0, result.stderr


def _expire_old_messages(brokers, topic, partition):
    """Do as retention would. The load's days pass so fast that a resync could meet old ids."""
    start = max(0, _end_of(brokers, topic, partition) - _RETAINED)
    admin = brokers.fresh_admin()
    (deleting,) = admin.delete_records([TopicPartition(topic, partition, start)]).values()
    deleting.result()


def _set_copies_needed(brokers, topic, count):
    admin = brokers.fresh_admin()
    setting = "min.insync.replicas", str(count)
    entry = ConfigEntry(*setting, incremental_operation=AlterConfigOpType.SET)
    resource = ConfigResource("topic", topic, incremental_configs=[entry])
    admin.incremental_alter_configs([resource])[resource].result()


def _id_of(admin, topic):
    with suppress(KafkaException):
        return str(admin.describe_topics(TopicCollection([topic]))[topic].result().topic_id)
    return None


def _end_of(brokers, topic, partition):
    def answers():
        admin = brokers.fresh_admin()
        wanted = {TopicPartition(topic, partition): OffsetSpec.latest()}
        with suppress(KafkaException):  # a broker may not have heard yet that it leads
            found = admin.list_offsets(wanted, request_timeout=2).values()
            return [each.result() for each in found if each.result().offset >= 0]
        return None

    return wait_until(answers, f"the end of {topic}")[0].offset
