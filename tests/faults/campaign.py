"""The long run of the fault suite: `make faults ARGS="--faults 200 --seed 1"`."""

import argparse
import random
import tempfile
from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path
from shutil import rmtree

from streamproc.engine import compile_loop
from tests.faults.rigs import KafkaRig, ServeRig
from tests.support.servers import ApacheKafka


def run(folder, faults, seed):
    draw, struck = random.Random(seed), Counter()
    compile_loop()  # once, and not in every worker at the same time
    with ExitStack() as stack:
        broker = ApacheKafka(folder / "kafka")
        stack.callback(broker.kill)
        workers = stack.enter_context(closing(KafkaRig(folder, draw, broker.start())))
        serve = stack.enter_context(closing(ServeRig(folder, draw)))
        rigs = {fault: rig for rig in (workers, serve) for fault in rig.FAULTS}
        workers.start()
        serve.start()
        rounds = (draw.sample(list(rigs), len(rigs)) for _ in range(faults))
        for number, fault in enumerate(
            [each for some in rounds for each in some][:faults], start=1
        ):
            print(f"{number:>4} {fault}", flush=True)
            rigs[fault].strike(fault)
            struck[fault] += 1
    print(f"{struck.total()} faults of {len(struck)} kinds, and nothing lost or counted twice.")
    print(f"Events: {workers.load.sent + serve.load.sent:,}.", end=" ")
    print(f"Records: {len(workers.published) + len(serve.published):,},", end=" ")
    print(f"and {workers.published.repeats:,} redelivered.")
    if takeovers := sorted(workers.takeovers_s):
        median, worst = takeovers[len(takeovers) // 2], takeovers[-1]
        print(f"Takeover after {len(takeovers)} kills: median {median:.1f} s, worst {worst:.1f} s.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=210)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    logs = Path(tempfile.mkdtemp(prefix="streamproc-faults-"))
    print(f"Logs are in {logs}, and stay there if the run fails.")
    run(logs, options.faults, options.seed)
    rmtree(logs)
