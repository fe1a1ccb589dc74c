"""Ends a process that has stopped making progress, so that another can take over."""

import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

_BEAT_S = 0.25


class Watchdog:
    """It watches from a thread, since a stuck event loop cannot report itself."""

    def __init__(self, limit_s: float) -> None:
        self._limit_s = limit_s
        self.trouble = "starting"
        # Counted in beats and not by the clock: time spent suspended is no stall.
        self.idle_s = 0.0

    @property
    def healthy(self) -> bool:
        return self.idle_s < self._limit_s / 2

    def feed(self) -> None:
        self.idle_s, self.trouble = 0.0, "the shard loop is stuck"

    @contextmanager
    def watching(self) -> Iterator[None]:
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
                log.error("No progress for %g s, so exiting: %s", self._limit_s, self.trouble)
                # All that matters is committed, and a tidy exit could hang on the same fault.
                os._exit(1)
