"""Ends a process that has stopped making progress, so that another can take over."""

import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from streamproc.runtime.failures import Failures

log = logging.getLogger(__name__)

_BEAT_S = 0.25
_FAILURES_NAMED = 3


class Watchdog:
    """Exits the process if it is not fed for `limit_s` seconds.

    It watches from a thread, since a stuck event loop cannot report itself.
    """

    def __init__(self, limit_s: float, failures: Failures) -> None:
        self._failures = failures
        self._limit_s = limit_s
        self.trouble = "starting"  # what the process is waiting for
        # Counted in beats and not by the clock: time spent suspended is no stall.
        self.idle_s = 0.0

    @property
    def healthy(self) -> bool:
        """Whether it was fed within half of its limit."""
        return self.idle_s < self._limit_s / 2

    @property
    def reason(self) -> str:
        """Why no progress is being made: what is awaited, and the failures that have not ended."""
        return ". ".join([self.trouble, *map(str, self._failures.current()[:_FAILURES_NAMED])])

    def feed(self) -> None:
        """Note that the process has made progress."""
        self.idle_s = 0.0
        self.trouble = "the shard loop is stuck"

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Watch for as long as the `with` block runs."""
        done = threading.Event()
        threading.Thread(target=self._watch, args=(done,), name="watchdog", daemon=True).start()
        try:
            yield
        finally:
            done.set()

    def _watch(self, done: threading.Event) -> None:
        while not done.is_set():
            time.sleep(_BEAT_S)
            self.idle_s += _BEAT_S
            if self.idle_s >= self._limit_s and not done.is_set():
                log.error("No progress for %g s, so exiting: %s", self._limit_s, self.reason)
                # All that matters is committed, and a tidy exit could hang on the same fault.
                os._exit(1)
