"""After every event of a random stream, the engine agrees with a plain recomputation."""

import math
from collections import Counter
from decimal import Decimal
from functools import cache

import pytest

from tests.support.driving import Desk, as_json, batch_of, ms, reasons
from tests.support.plain_engine import PlainEngine
from tests.support.streams import DOLLARS, random_stream

SEEDS = range(8)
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


def assert_records(outputs, plain, where):
    def subject(record):
        return record["book"], record.get("limit", "")

    assert sorted(reasons(outputs)) == sorted(plain.rejections), where
    found = sorted((each for each in outputs if each["type"] != "rejected"), key=subject)
    wanted = sorted(plain.records, key=subject)
    assert list(map(subject, found)) == list(map(subject, wanted)), where
    for record, plain_record in zip(found, wanted, strict=True):
        assert_same(record | {"ts": ms(record["ts"][:-1])}, plain_record, where)


def assert_snapshot(snapshot, plain, book, figures, where):
    same = ("exposures", "value", "pnl", "method", "volatility", "var", "cvar")
    for key in (*same, "unpriced", "stale", "warming_up"):
        assert_same(snapshot[key], figures[key], (*where, key))
    assert {c for c, e in snapshot["exposures"].items() if e} == figures["exposures"].keys(), where
    balances = {c: Decimal(text) for c, text in snapshot["balances"].items() if text != "0"}
    assert balances == figures["balances"], where
    components = dict.fromkeys(figures["components"], 0.0) | snapshot["components"]
    assert_same(components, figures["components"], (*where, "components"))
    limits = {
        name: {"value": value, "threshold": threshold, "status": book.status(book.steps[name])}
        for name, (value, threshold) in book.measured(figures).items()
    }
    if book.limits is not None:
        limits["data"] = {"status": book.data}
    assert snapshot["limits"].keys() == limits.keys(), where
    assert_same(snapshot["limits"], limits, where)
    assert snapshot["trading_state"] == book.state, where
    assert (ms(snapshot["ts"][:-1]), snapshot["trading_day"]) == (plain.now, str(plain.day)), where


def assert_running_figures(columns, slot, figures, where):
    assert_same(columns.value[slot], float(figures["value"]), (*where, "running value"))
    assert_same(columns.bar_pnl[slot], figures["bar_pnl"], (*where, "running bar P&L"))
    assert abs(columns.deviation[slot] - figures["deviation"]) <= columns.drift[slot], where


def count_compiled_ticks(engine, seen):
    run_ticks = engine.portfolio.risk.run_ticks

    def counting(batch, start, stop):
        row, crossed = run_ticks(batch, start, stop)
        seen["compiled"] += row - start
        seen["crossed in the loop"] += len(crossed)
        return row, crossed

    engine.portfolio.risk.run_ticks = counting


@cache
def compare(seed):
    """Run both engines, and count what the stream made them do."""
    config, history, events = random_stream(seed)
    engine, plain = Desk(history=history, **config).engine, PlainEngine(config, DOLLARS)
    if history:
        plain.warm(history)
    seen, seqs = Counter(), Counter()
    count_compiled_ticks(engine, seen)
    batch = batch_of(events, arrivals=[event["ts"] for event in events])
    for row, event in enumerate(events):
        if event["type"] == "clock":
            engine.run_clock(event["ts"] + GRACE_MS)
        else:
            assert engine.apply(batch, row, row + 1) == row + 1
        plain.apply(event)
        outputs = [as_json(each) for each in engine.take_outputs()]
        assert_records(outputs, plain, (seed, row, event))
        assert {book.name for book in engine.books} == plain.books.keys()
        for book in engine.books:
            where, plain_book = (seed, row, book.name), plain.books[book.name]
            figures = plain.figures(plain_book)
            assert_snapshot(as_json(engine.snapshot(book)), plain, plain_book, figures, where)
            assert_running_figures(engine.portfolio.risk.columns, book.slot, figures, where)
            seen[figures["method"]] += 1
        for output in outputs:
            seen[output.get("reason") or output.get("limit", "state").partition(":")[0]] += 1
            if "seq" in output:
                seqs[output["book"]] += 1
                assert output["seq"] == seqs[output["book"]]
        seen[event["type"]] += 1
        seen["dormant"] += any(quote.silent_days > 10 for quote in plain.rates.quotes.values())
    seen["records"] = seqs.total()
    return seen


@pytest.mark.parametrize("seed", SEEDS)
def test_engine_equals_plain_recomputation_after_every_event(seed):
    seen = compare(seed)
    assert seen["compiled"] > seen["tick"] / 2
    assert seen["records"] > 300
    assert seen["crossed in the loop"] > 50
    assert (seen["filtered"] > 1000) == (seed % 4 < 2)


def test_the_streams_reach_every_limit_and_refusal():
    seen = sum(map(compare, SEEDS), Counter())
    limits = ["var", "cvar", "position", "data", "state", "dormant"]
    limits += [f"loss_{period}" for period in ("day", "week", "month", "half_year", "year")]
    refusals = ["bad_price", "crossed_quote", "out_of_order", "unconfirmed_jump"]
    refusals += ["id_conflict", "unknown_trade"]
    assert [name for name in limits + refusals if seen[name] < 5] == []
