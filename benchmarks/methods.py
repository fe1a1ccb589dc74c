"""What does each VaR method cost on every tick? Run: python benchmarks/methods.py [METHOD...]

100 books hold ten of 30 currencies each, on 1,000 scenarios. Each has VaR and CVaR limits that it
uses 50% to 100% of, so statuses change in the run. The engine applies 400,000 decoded ticks
that span four hours. Figures are ticks for each second of processor time, the best of three runs.
"""

import os
import sys
import time
from typing import get_args

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from streamproc.config import DAY_MS, HOUR_MS, Method
from streamproc.engine import Engine
from streamproc.files.messages import Message, batches
from streamproc.inputs.configuration import parse_config
from streamproc.messages.batch import Batch, Source
from streamproc.messages.currencies import CURRENCY_CODES
from streamproc.messages.records import encode

BOOKS, SCENARIOS, TICKS = 100, 1000, 400_000
NAMES = sorted(CURRENCY_CODES - {"USD"})[:30]
START_MS = 1_772_442_000_000  # a Monday morning
DAILY_VOLATILITY = 0.006


def decoded(events: list[dict[str, object]]) -> list[Batch]:
    source = Source("benchmark")
    messages = (Message(source, line, encode(event)) for line, event in enumerate(events))
    return list(batches(messages, START_MS + DAY_MS))


def fixing(ts: int, mids: list[float]) -> dict[str, object]:
    return {
        "ts": ts,
        "quotes": [{"pair": n + "USD", "mid": m} for n, m in zip(NAMES, mids, strict=True)],
    }


def workload() -> tuple[list[Batch], list[Batch], list[Batch]]:
    """The history, the opening positions and the ticks."""
    rng = np.random.default_rng(0)
    days = [day for day in range(-2 * SCENARIOS, 0) if day % 7 < 5][-SCENARIOS - 20 :]
    own, shared = rng.standard_t(5, (len(days), len(NAMES))), rng.standard_t(5, (len(days), 1))
    rates = np.exp((DAILY_VOLATILITY * 0.55 * (own + shared)).cumsum(axis=0)).tolist()
    history = [fixing(START_MS + day * DAY_MS, mids) for day, mids in zip(days, rates, strict=True)]
    opening = [fixing(START_MS, [1.0] * len(NAMES))]
    for book in range(BOOKS):
        for name in rng.choice(NAMES, 10, replace=False).tolist():
            cash = {"book": f"book{book}", "currency": name, "amount": round(rng.normal(0, 1e6))}
            opening.append({"type": "transfer", "id": name, "ts": START_MS, **cash})
    rounds, step_ms = TICKS // len(NAMES) + 1, 4 * HOUR_MS // TICKS
    steps = rng.normal(0, DAILY_VOLATILITY * (rounds * 6) ** -0.5, (rounds, len(NAMES)))
    mids = np.exp(steps.cumsum(axis=0)).ravel()[:TICKS].tolist()
    ticks: list[dict[str, object]] = [
        {"ts": START_MS + (n + 1) * step_ms, "pair": NAMES[n % len(NAMES)] + "USD", "mid": mid}
        for n, mid in enumerate(mids)
    ]
    return decoded(history), decoded(opening), decoded(ticks)


def apply(engine: Engine, events: list[Batch]) -> int:
    """Returns how many records came out."""
    records = 0
    for batch in events:
        row = 0
        while row < len(batch):
            row = engine.apply(batch, row, len(batch))
            records += len(engine.take_outputs())
    return records


def limited(method: str, entries: dict[str, bytes]) -> Engine:
    """The saved books under that method, with limits in proportion to its figures."""
    multipliers = [{"hours": 24, "confidence": 0.99, "var": 2.6, "cvar": 3.4}]
    settings = {
        "reporting_currency": "USD",
        "model": {"method": method, "multipliers": multipliers},
    }
    unlimited, books = Engine.load(parse_config(settings), entries), {}
    for book, used in zip(unlimited.books, np.linspace(0.5, 1, BOOKS).tolist(), strict=True):
        snapshot = unlimited.snapshot(book)
        assert snapshot.method == method
        books[book.name] = {"var": snapshot.var / used, "cvar": snapshot.cvar / used}
    engine = Engine.load(parse_config({**settings, "books": books}), entries)
    engine.take_outputs()
    return engine


def main() -> None:
    history, opening, ticks = workload()
    engine = Engine(parse_config({"reporting_currency": "USD"}), history=history)
    apply(engine, opening)
    entries = {name: entry for name, entry in engine.take_unsaved().items() if entry}
    assert sum(name.startswith("day/") for name in entries) == SCENARIOS
    speeds: dict[str, float] = {}
    for method in dict.fromkeys(["normal", *(sys.argv[1:] or get_args(Method))]):
        for _ in range(3):
            engine = limited(method, entries)
            started = time.process_time()
            records = apply(engine, ticks)
            speeds[method] = max(speeds.get(method, 0), TICKS / (time.process_time() - started))
        ratio = speeds[method] / speeds["normal"]
        print(f"{method:<20}{speeds[method]:>11,.0f}/s {ratio:6.2f} of normal {records:5} records")


if __name__ == "__main__":
    main()
