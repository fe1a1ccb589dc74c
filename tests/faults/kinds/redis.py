"""Faults of Redis, and of the way to it."""

from tests.faults.kinds.silence import silence
from tests.faults.rig import under_load
from tests.support.processes import wait_until


@under_load
def restart_redis(rig):
    getattr(rig.redis, rig.choose("kill", "stop"))()
    rig.check_accounted_for("Redis", must_show=True)
    rig.redis.start()


@under_load
def lose_a_reply(rig):
    lost, rig.proxy.armed = rig.proxy.replies_lost, True
    wait_until(lambda: rig.proxy.replies_lost > lost, "a commit to lose its reply")


@under_load
def fill_redis(rig):
    rig.redis.client.config_set("maxmemory", 1)
    try:
        rig.check_accounted_for("maxmemory", must_show=True)
    finally:
        rig.redis.client.config_set("maxmemory", 0)


@under_load
def silence_redis(rig):
    silence(rig, [rig.proxy], "Redis")


@under_load
def fail_over(rig):
    _fail_over(rig, rig.choose("kill", "freeze"))


def fail_over_and_lose_commits(rig):
    replayed = rig.published.replayed
    with rig.published.rolling_back():
        with rig.load.flowing(rig.send):
            rig.pause()
            _fail_over(rig, rig.choose("kill", "freeze", "abandon"), lose=rig.await_records)
        rig.check()
    assert rig.published.replayed > replayed, "no record came again, so no commit was lost"


def _fail_over(rig, how, lose=None):
    """The workers must go on while the old primary is still as it was struck."""
    with rig.group.failed_over(how, lose):
        rig.check_accounted_for("Redis")
        rig.check_serving()
        rig.await_records()
