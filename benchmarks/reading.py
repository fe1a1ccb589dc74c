"""Does reading stay linear in time and flat in memory? Run: python benchmarks/reading.py [TICKS]

Writes a file of a tenth of the ticks and one of all of them, runs `streamproc read` on each, and
prints the ratios. It also compares reading with a bare pass of the csv module over the same file.
"""

import csv
import gzip
import os
import random
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path


def write_ticks(path: Path, count: int) -> None:
    start, walk = datetime(2024, 3, 11, tzinfo=UTC), random.Random(1)
    with path.open("w") as file:
        for second in range(count // 20):
            stamp = f"{start + timedelta(seconds=second):%Y%m%d %H:%M:%S}"
            bid = 1.09 + walk.random() / 1000
            prices = f"{bid:.5f},{bid + 0.0001:.5f}"
            file.writelines(f"EUR/USD,{stamp}.{ms:03},{prices}\n" for ms in range(0, 1000, 50))


def read(path: Path, expected_status: int = 0) -> tuple[float, float]:
    """Seconds of processor time, and peak memory in megabytes."""
    command = [sys.executable, "-m", "streamproc", "read", str(path), "--timezone", "UTC"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) != expected_status:
        sys.exit(f"reading {path.name} ended with another status than {expected_status}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def bare_pass_s(path: Path) -> float:
    started_s = time.process_time()
    with path.open() as file:
        for _ in csv.reader(file):
            pass
    return time.process_time() - started_s


def main(count: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, results = Path(folder, "ticks.csv"), []
        for ticks in (count // 10, count):
            write_ticks(path, ticks)
            results.append(read(path))
            print(f"{ticks:,} ticks: {results[-1][0]:.1f} s, {results[-1][1]:.0f} MB")
        (few_s, few_mb), (all_s, all_mb) = results
        print(f"Ten times the ticks: {all_s / few_s:.1f} times the time, ", end="")
        print(f"{all_mb / few_mb:.2f} times the memory")
        print(f"Reading takes {all_s / bare_pass_s(path):.1f} times a bare pass of the csv module")
        path.write_bytes(gzip.compress(bytes(1 << 24)) * 1024)
        print(f"A gzip file that expands to 16 GB is refused in {read(path, 2)[0]:.1f} s")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000_000)
