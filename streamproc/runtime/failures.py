"""What is going wrong in a running process. Each failure is logged, counted and kept."""

import logging
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Literal, get_args

from redis.exceptions import RedisError

from streamproc.errors import one_line

log = logging.getLogger(__name__)

# While one of these keeps failing, limits are not being enforced or events are being turned away.
VitalActivity = Literal[
    "loading state",
    "reading inputs",
    "committing",
    "publishing",
    "noting progress",
    "taking events",
]
OtherActivity = Literal[
    "answering requests",
    "queueing events",
    "reaching Kafka",
    "getting a token for Kafka",
    "waiting for a quota",
    "waiting for a transaction",
    "catching up for a question",
    "keeping the group",
    "checking the topics",
    "checking Redis",
    "asking a sentinel",
    "checking the configuration",
    "keeping the checkpoint",
    "asking another worker",
    "working out an answer",
    "streaming records",
    "delivering webhooks",
    "sampling trends",
]
Activity = VitalActivity | OtherActivity
ACTIVITIES: tuple[Activity, ...] = (*get_args(VitalActivity), *get_args(OtherActivity))

_LASTING_S = 2
# A request that failed may never be made again, so no success would end its failure.
_FORGET_AFTER_S = 20
# Nor is an unready process sent events, so it must soon be ready again, to find out if they pass.
_UNREADY_FOR_EVENTS_S = 5
_LOG_NEWS_EVERY_S = 1
_LOG_AGAIN_EVERY_S = 60


class KafkaFailure(Exception):
    """Kafka has refused a request, or has not answered it. The same request may succeed later."""


OUTAGES = (RedisError, KafkaFailure, OSError)


@dataclass
class Failure:
    """An activity that has failed from `first_s` to `last_s`, with no success in between."""

    activity: Activity
    cause: str
    first_s: float
    last_s: float
    logged_cause: str | None = None

    @property
    def is_vital(self) -> bool:
        """Whether the process is not ready while this lasts."""
        if self.activity == "taking events":
            return time.monotonic() - self.last_s < _UNREADY_FOR_EVENTS_S
        return self.activity in get_args(VitalActivity)

    def __str__(self) -> str:
        return f"Trouble while {self.activity}: {self.cause}"


class Failures:
    """The failures of one process. Any thread may use it.

    `about` tells apart the failures of one activity that come and go separately, such as those of
    two webhooks. It must come from a small set, and not from a request.
    """

    def __init__(self) -> None:
        self.counts = dict.fromkeys(ACTIVITIES, 0)
        self._current: dict[tuple[Activity, object], Failure] = {}
        self._logged_s: dict[tuple[Activity, object], float] = {}
        self._lock = threading.Lock()

    def note(
        self,
        activity: Activity,
        cause: str | BaseException,
        about: object = None,
        *,
        began_s: float | None = None,
    ) -> None:
        """Count a failure, and log it unless it has just been logged.

        `began_s` is when the attempt that failed was made, by `time.monotonic`.
        """
        key, now_s = (activity, about), time.monotonic()
        with self._lock:
            self.counts[activity] += 1
            failure = self._current.get(key)
            if failure is None or now_s - failure.last_s > _FORGET_AFTER_S:
                failure = self._current[key] = Failure(activity, "", began_s or now_s, now_s)
            failure.cause = cause if isinstance(cause, str) else describe(cause)
            failure.last_s = now_s
            self._log(key, failure)

    def clear(self, activity: Activity, about: object = None) -> None:
        """Note that an activity has succeeded."""
        with self._lock:
            failure = self._current.pop((activity, about), None)
        if failure and failure.logged_cause is not None:
            log.info("No more trouble while %s", activity)

    @contextmanager
    def watching(self, activity: Activity, about: object = None) -> Iterator[None]:
        """Note whether the `with` block succeeds. An outage is raised again."""
        began_s = time.monotonic()
        try:
            yield
        except OUTAGES as error:
            self.note(activity, error, about, began_s=began_s)
            raise
        self.clear(activity, about)

    @contextmanager
    def tolerating(self, activity: Activity, about: object = None) -> Iterator[None]:
        """Note whether the `with` block succeeds. An outage ends the block, and no more."""
        with suppress(*OUTAGES), self.watching(activity, about):
            yield

    def current(self) -> list[Failure]:
        """Return the failures that have not ended, the vital ones first."""
        recent_s = time.monotonic() - _FORGET_AFTER_S
        with self._lock:
            current = [each for each in self._current.values() if each.last_s > recent_s]
        return sorted(current, key=lambda failure: not failure.is_vital)

    def lasting(self) -> list[Failure]:
        """Return those of the `current` failures that have gone on for more than a moment."""
        return [each for each in self.current() if each.last_s - each.first_s >= _LASTING_S]

    def _log(self, key: tuple[Activity, object], failure: Failure) -> None:
        # Causes that differ only in a number, such as a time or an offset, are the same news.
        cause = re.sub(r"\d+", "", failure.cause)
        wait_s = _LOG_AGAIN_EVERY_S if cause == failure.logged_cause else _LOG_NEWS_EVERY_S
        if key not in self._logged_s or failure.last_s - self._logged_s[key] >= wait_s:
            self._logged_s[key] = failure.last_s
            failure.logged_cause = cause
            log.warning("%s", str(failure))  # now, since its cause may change


def describe(error: BaseException) -> str:
    """Return an error as one line that names the server, if the error's type tells which it is."""
    if isinstance(error, RedisError):
        return f"Redis failed: {one_line(error)}"
    if isinstance(error, KafkaFailure):
        return f"Kafka failed: {error}"
    if isinstance(error, TimeoutError) and not str(error):
        return "no answer came in time"
    return one_line(error)
