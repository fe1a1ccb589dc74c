"""Is memory flat? Ten times the usual books and rate, until every bounded store has filled.

python -m benchmarks.soak [MINUTES]
"""

import json
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import report
from benchmarks.rig import servers
from benchmarks.workload import OPEN_MS, Workload

RATE = 100_000
# The defaults would take hours to fill.
BOUNDS = "[positions]\nremember_ids = 5000\n[service]\nbreach_history = 1000\n"
# Each second's events are stamped an hour on, so bars, days and weeks close too.
STEP_MS = 3_600_000


def run(rig, minutes):
    load, samples = Workload(1000), []
    second = []
    for payload in load.events(RATE):
        event = json.loads(payload)
        template = payload.replace(b"%d" % event["ts"], b"%(ts)d")
        second.append((template, event.get("book")))
    with rig.warm_cluster(load, BOUNDS) as cluster:
        (worker,), started = cluster.workers, time.monotonic()
        for number in range(int(minutes * 60)):
            for place, (template, book) in enumerate(second):
                payload = template % {b"ts": OPEN_MS + (number + 1) * STEP_MS + place}
                cluster.produce("position-changes" if book else "rate-ticks", payload, key=book)
            cluster.producer.flush()
            time.sleep(max(0, started + number + 1 - time.monotonic()))
            if number % 10 == 9:
                resident = worker.metric("process_resident_memory_bytes")
                samples.append((resident / 1e6, rig.redis.client.info()["used_memory"] / 1e6))
        applied = worker.metric("events_total") / (time.monotonic() - started)
    quarter = len(samples) // 4
    for name, megabytes in zip(("Worker", "Redis"), zip(*samples, strict=True), strict=True):
        earlier, last = max(megabytes[quarter : 2 * quarter]), max(megabytes[-quarter:])
        report.within(f"{name}'s peak in the last quarter", last, earlier, "The second", unit="MB")
    report.figure("Events applied", applied, "/s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, servers(Path(folder)) as rig:
        report.heading()
        run(rig, float(sys.argv[1]) if sys.argv[1:] else 8)
