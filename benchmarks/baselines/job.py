"""What the streaming baselines share: their arguments, and how they time themselves.

Each reads one topic that holds ticks and trades already merged, which spares it that work. It
prints its events a second, from the first to the last, and the breaches that it raised.
"""

import json
import os
import sys
import time

KAFKA, TOPIC, REDIS, MODEL, COUNT = sys.argv[1:]


class Tally:
    def __init__(self):
        self.events, self.breaches, self._started = 0, [], None

    def count(self, events=1, breaches=()):
        if (
            self._started is None
        ):  # the first delivery waited for the group, so it only starts the clock
            self._started, self._untimed = time.perf_counter(), events
        self.events += events
        self.breaches += breaches
        if self.events >= int(COUNT):
            rate = (self.events - self._untimed) / (time.perf_counter() - self._started)
            print(
                "RESULT",
                json.dumps({"rate": rate, "breaches": self.breaches}),
                file=sys.__stdout__,
                flush=True,
            )
            os._exit(0)
