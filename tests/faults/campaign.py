"""The long run of the fault suite: `make faults ARGS="--faults 300 --seed 1"`."""

import argparse
import random
import re
import statistics
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, closing
from pathlib import Path
from shutil import rmtree

from streamproc.engine import compile_loop
from tests.faults.catalogue import OF_SENTINEL, OF_SERVE, OF_WORKERS
from tests.faults.rigs import KafkaRig, ProxiedBrokers, SentinelRig, ServeRig


def run(folder, kinds, count, seed):
    draw, durations_s = random.Random(seed), defaultdict(list)
    compile_loop()  # once, and not in every worker at the same time
    with ExitStack() as stack:

        def started(rig):
            stack.enter_context(closing(rig)).start()
            return rig

        brokers = started(ProxiedBrokers(folder / "kafka"))
        workers = started(KafkaRig(folder / "workers", draw.random(), brokers))
        sentinel = started(SentinelRig(folder / "sentinel", draw.random(), brokers))
        serve = started(ServeRig(folder / "serve", draw.random()))
        rigs = dict.fromkeys(OF_WORKERS, workers) | dict.fromkeys(OF_SENTINEL, sentinel)
        rigs |= dict.fromkeys(OF_SERVE, serve)
        for number, fault in enumerate(_in_rounds(draw, kinds, count), start=1):
            rig, name, began_s = rigs[fault], fault.__name__, time.monotonic()
            print(f"{number:>4} {name:<30}", end="", flush=True)
            try:
                rig.strike(fault)
            finally:
                durations_s[name].append(time.monotonic() - began_s)
                print(f"{durations_s[name][-1]:>5.1f} s ", *rig.details, flush=True)
    _summarise(durations_s, [workers, sentinel, serve], workers.takeovers_s)


def _in_rounds(draw, kinds, count):
    """Each round has every kind once, in an order of its own."""
    faults = []
    while len(faults) < count:
        faults += draw.sample(kinds, len(kinds))
    return faults[:count]


def _summarise(durations_s, rigs, takeovers_s):
    print(f"\n{'Kind':<30}Count   Mean  Worst")
    for name, each in sorted(durations_s.items()):
        print(f"{name:<30}{len(each):>5}{statistics.mean(each):>5.1f} s{max(each):>5.1f} s")
    every_s = [seconds for each in durations_s.values() for seconds in each]
    print(
        f"\n{len(every_s)} faults of {len(durations_s)} kinds in {sum(every_s) / 60:.1f} minutes,"
    )
    print("and nothing lost or counted twice.")
    events = sum((rig.load.counts for rig in rigs), Counter())
    by_type = ", ".join(f"{count:,} {kind}" for kind, count in events.most_common())
    print(f"Events: {events.total():,} ({by_type}).")
    published = [rig.published for rig in rigs]
    print(
        f"Records: {sum(map(len, published)):,}, of which "
        f"{sum(each.replayed for each in published):,} came again in a new epoch. "
        f"Redelivered: {sum(each.repeats for each in published):,}."
    )
    if takeovers_s:
        print(
            f"Takeover after {len(takeovers_s)} kills: "
            f"median {statistics.median(takeovers_s):.1f} s, worst {max(takeovers_s):.1f} s."
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", default="", help="a pattern for the names of the kinds to strike")
    options = parser.parse_args()
    every = (*OF_WORKERS, *OF_SENTINEL, *OF_SERVE)
    if not (chosen := [kind for kind in every if re.search(options.only, kind.__name__)]):
        parser.error(f"the kinds are {', '.join(kind.__name__ for kind in every)}")
    logs = Path(tempfile.mkdtemp(prefix="streamproc-faults-"))
    print(f"Logs are in {logs}, and stay there if the run fails.")
    run(logs, chosen, options.faults, options.seed)
    rmtree(logs)
