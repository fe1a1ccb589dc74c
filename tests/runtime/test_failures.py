import logging
from types import SimpleNamespace

import pytest
from redis.exceptions import ReadOnlyError

from streamproc.runtime import failures as module
from streamproc.runtime.failures import Failures


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now_s=100.0)
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: clock.now_s))
    return clock


def fail_each_second(failures, clock, seconds, cause="refused", about=None):
    for _ in range(seconds):
        failures.note("publishing", cause, about)
        clock.now_s += 1


def test_a_failure_lasts_only_if_it_recurs_with_no_success_between(clock):
    failures = Failures()
    fail_each_second(failures, clock, 2)
    failures.clear("publishing")
    fail_each_second(failures, clock, 2)
    assert failures.lasting() == []

    fail_each_second(failures, clock, 1)

    assert list(map(str, failures.lasting())) == ["Trouble while publishing: refused"]
    assert failures.counts["publishing"] == 5


def test_one_thing_that_succeeds_does_not_hide_another_that_fails(clock):
    failures = Failures()
    fail_each_second(failures, clock, 3, about=0)

    failures.clear("publishing", 1)

    assert len(failures.lasting()) == 1


def test_one_slow_attempt_lasts_and_is_forgotten_if_none_follows(clock):
    failures = Failures()
    with failures.tolerating("taking events"):
        clock.now_s += 10
        raise ReadOnlyError("a replica")
    assert [(each.cause, each.is_vital) for each in failures.lasting()] == [
        ("Redis failed: a replica", True)
    ]

    clock.now_s += 6
    assert [each.is_vital for each in failures.lasting()] == [False]
    clock.now_s += 15
    assert failures.lasting() == []


def test_a_bug_is_not_tolerated():
    with pytest.raises(KeyError), Failures().tolerating("committing"):
        raise KeyError


def test_the_log_has_each_cause_once_a_minute_and_then_the_end(clock, caplog):
    caplog.set_level(logging.INFO)
    failures = Failures()

    for offset in range(70):
        fail_each_second(failures, clock, 1, f"nothing at {offset}")
    fail_each_second(failures, clock, 5, "no leader")
    failures.clear("publishing")

    assert [message.partition("publishing")[2] for message in caplog.messages] == [
        ": nothing at 0",
        ": nothing at 60",
        ": no leader",
        "",
    ]
