"""After every event of a random stream, the engine agrees with a plain recomputation."""

import math
from collections import Counter
from decimal import Decimal

from streamproc.engine import snapshots
from tests.support.driving import Desk, as_json, batch_of, ms, reasons
from tests.support.plain_engine import PlainEngine
from tests.support.plain_situations import SITUATIONS, situations_after, situations_before
from tests.support.streams import DOLLARS, arrival_of, random_stream

# Between them these reach every situation. Any other seed must agree too.
SEEDS = (2, 3, 4, 6, 10, 11)
LENGTH = 500
GRACE_MS = 30_000


def assert_same(found, wanted, where):
    """Floats agree to a part in a billion, or a hundredth of a cent; all else exactly."""
    if isinstance(wanted, dict):
        for key in wanted:
            assert_same(found[key], wanted[key], (*where, key))
    elif isinstance(wanted, float):
        assert math.isclose(found, wanted, rel_tol=1e-9, abs_tol=1e-4), (where, found, wanted)
    else:
        assert found == wanted, (where, found, wanted)


def in_ms(message):
    """Return a record, or a limit in a snapshot, with its times in milliseconds."""
    return message | {key: ms(message[key][:-1]) for key in ("ts", "until") if message.get(key)}


def as_decimals(amounts):
    return {currency: Decimal(text) for currency, text in amounts.items() if text != "0"}


def doubts_in(message):
    return {(doubt["kind"], doubt["about"]) for doubt in message["doubts"]}


def assert_records(outputs, plain, where):
    def subject(record):
        return record["book"], record["type"], record.get("limit") or ""

    assert sorted(reasons(outputs)) == sorted(plain.rejections), where
    found = sorted((output for output in outputs if output["type"] != "rejected"), key=subject)
    wanted = sorted(plain.records, key=subject)
    assert list(map(subject, found)) == list(map(subject, wanted)), where
    for record, plain_record in zip(found, wanted, strict=True):
        doubts = {"doubts": doubts_in(record)} if record["type"] == "limit" else {}
        assert_same({"about": None} | in_ms(record) | doubts, plain_record, where)


def assert_snapshot(snapshot, plain, book, figures, where):
    same = ("exposures", "value", "pnl", "carry", "method", "volatility", "var", "cvar")
    for key in (*same, "suspense", "unpriced", "stale", "warming_up"):
        assert_same(snapshot[key], figures[key], (*where, key))
    assert doubts_in(snapshot) == set(figures["doubts"]), where
    assert snapshot["pnl"].keys() == figures["pnl"].keys(), where
    assert {c for c, e in snapshot["exposures"].items() if e} == figures["exposures"].keys(), where
    assert as_decimals(snapshot["balances"]) == book.balances(plain.suspense(book)), where
    forwards = {value_date: as_decimals(legs) for value_date, legs in snapshot["forwards"].items()}
    assert forwards == book.forwards(plain.suspense(book)), where
    components = dict.fromkeys(figures["components"], 0.0) | snapshot["components"]
    assert_same(components, figures["components"], (*where, "components"))
    readings = plain.readings(book, figures)
    assert snapshot["limits"].keys() == readings.keys(), where
    for limit, (value, threshold) in readings.items():
        wanted = {"value": value, "threshold": threshold, **book.limits.describe(limit)}
        found = dict.fromkeys(wanted) | in_ms(snapshot["limits"][limit])
        assert_same(found, wanted, (*where, limit))
    assert snapshot["trading_state"] == book.state, where
    assert (ms(snapshot["ts"][:-1]), snapshot["trading_day"]) == (plain.now, str(plain.day)), where


def assert_running_figures(columns, slot, figures, where):
    assert_same(columns.value[slot], float(figures["value"]), (*where, "running value"))
    assert_same(columns.bar_pnl[slot], figures["bar_pnl"], (*where, "running bar P&L"))
    assert abs(columns.deviation[slot] - figures["deviation"]) <= columns.drift[slot], where


def count_compiled_ticks(engine, seen):
    screen = engine._state.portfolio.screen
    run_ticks = screen.run_ticks

    def counting(marks, ticks, start, stop):
        row, crossed = run_ticks(marks, ticks, start, stop)
        seen["compiled"] += row - start
        seen["crossed in the loop"] += len(crossed)
        return row, crossed

    screen.run_ticks = counting


def compare(seed):
    """Run both engines, and count what the stream made them do."""
    config, history, events = random_stream(seed, LENGTH, everything=True)
    engine, plain = Desk(history=history, **config).engine, PlainEngine(config, DOLLARS)
    if history:
        plain.warm(history)
    seen, seqs = Counter(), Counter()
    count_compiled_ticks(engine, seen)
    batch = batch_of(events, arrivals=list(map(arrival_of, events)))
    for row, event in enumerate(events):
        if event["type"] == "clock":
            engine.run_clock(event["ts"] + GRACE_MS)
        else:
            assert engine.apply(batch, row, row + 1) == row + 1
        seen.update(situations_before(plain, event))
        plain.apply(event)
        seen.update(situations_after(plain, event))
        outputs = [as_json(output) for output in engine.take_outputs()]
        assert_records(outputs, plain, (seed, row, event))
        assert set(engine.book_names) == plain.books.keys()
        portfolio = engine._state.portfolio
        for book in portfolio.books:
            where, plain_book = (seed, row, book.name), plain.books[book.name]
            figures = plain.figures(plain_book)
            assert_snapshot(as_json(engine.snapshot(book.name)), plain, plain_book, figures, where)
            assert_running_figures(portfolio.screen.columns, book.slot, figures, where)
            seen[figures["method"]] += 1
        for output in outputs:
            if "seq" in output:
                seqs[output["book"]] += 1
                assert output["seq"] == seqs[output["book"]]
        seen[event["type"]] += 1
    seen["records"] = seqs.total()
    return seen


def test_engine_equals_plain_recomputation_after_every_event(monkeypatch):
    """One test runs every seed, because only together do they reach every situation."""
    # Hedges are not compared, and to find one for every snapshot would double the time.
    monkeypatch.setattr(snapshots, "_most_urgent_remedy", lambda *_: snapshots.NO_REMEDY)
    reached = Counter()
    for seed in SEEDS:
        seen = compare(seed)
        assert seen["compiled"] > seen["tick"] / 4, seed
        assert seen["records"] > 100, seed
        assert seen["crossed in the loop"] > 20, seed
        assert (seen["filtered"] > 500) == (seed % 4 < 2), seed
        reached += seen
    assert [situation for situation in SITUATIONS if not reached[situation]] == []
