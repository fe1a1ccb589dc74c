"""Faults of streamproc's own processes: they die, freeze, come and go."""

import signal
import time

from tests.faults.published import Violation
from tests.faults.rig import under_load
from tests.faults.senders import PARTITIONS


@under_load
def kill(rig):
    victim = rig.draw.choice(rig.services)
    victim.kill()
    _replace(rig, victim)


@under_load
def kill_before_commit(rig):
    _kill_at(rig, "before_commit")


@under_load
def kill_before_publish(rig):
    _kill_at(rig, "before_publish")


@under_load
def kill_before_trim(rig):
    _kill_at(rig, "before_trim")


@under_load
def freeze(rig):
    victim = rig.draw.choice(rig.services)
    refused = victim.metric("refused_commits_total")
    victim.send(signal.SIGSTOP)
    rig.await_shared([each for each in rig.services if each is not victim])
    rig.pause()
    victim.send(signal.SIGCONT)
    rig.await_shared()
    if victim.metric("refused_commits_total") == refused:
        raise Violation("a worker that had lost its partitions was not refused a commit")


@under_load
def one_to_three_and_back(rig):
    for count in (1, 3, 1, 2):
        rig.scale_to(count)


@under_load
def more_workers_than_partitions(rig):
    rig.scale_to(PARTITIONS + 1)
    rig.check_serving()
    rig.scale_to(2)


def backlog(rig):
    rig.scale_to(0)
    rig.send(rig.load.take(15_000, tick_share=0.997))
    rig.scale_to(2)


@under_load
def kill_serve_and_its_redis(rig):
    rig.serve.kill_with_redis()
    rig.serve.start()


@under_load
def kill_serve_alone(rig):
    left_behind = rig.serve.redis_pid
    rig.serve.kill()
    rig.serve.start()
    assert rig.serve.redis_pid == left_behind


def _kill_at(rig, boundary):
    victim = rig.draw.choice(rig.services)
    trap = rig.cluster.folder / f"trap-{victim.process.pid}"
    trap.write_text(boundary)
    assert victim.exit_status() == -signal.SIGKILL
    trap.unlink()  # a later worker may get the same process id
    _replace(rig, victim)


def _replace(rig, victim):
    died = time.monotonic()
    rig.services.remove(victim)
    rig.await_shared()
    rig.takeovers_s.append(time.monotonic() - died)
    rig.scale_to(2)
