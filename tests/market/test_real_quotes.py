"""Real rates raise no false doubt, and lose no real move."""

import math
from collections import Counter

import pytest

from streamproc.files.messages import merged
from streamproc.files.options import ReadContext, ReadOptions
from streamproc.files.reader import read_files
from streamproc.market.calendar import Calendar
from streamproc.messages.times import format_time
from tests.support.driving import LONG_AFTER, Desk


def watch(files, reporting, timezone=None):
    """Play rate files, and return what became of their quotes, and the runs of frozen days."""
    engine = Desk(reporting, rates={"stale_after": "4d"}).engine
    reading = ReadContext(
        Calendar(engine.config.calendar), LONG_AFTER, options=ReadOptions(timezone=timezone)
    )
    board, counts, frozen, moves = engine._state.market.board, Counter(), {}, {}
    for batch, start, stop in merged(read_files(files, reading), LONG_AFTER):
        bounds, pairs = batch.columns.bounds.tolist(), batch.columns.pair.tolist()
        quotes = list(zip(batch.columns.bid, batch.columns.mid, batch.columns.ask, strict=True))
        for row in range(start, stop):
            engine.apply(batch, row, row + 1)
            counts["refused"] += len(engine.take_outputs())
            for at in range(bounds[row], bounds[row + 1]):
                name, (bid, mid, ask) = batch.pairs[pairs[at]], quotes[at]
                pair = board.marks.pairs[board.pair_slots[name]]
                is_taken = bid <= pair["mid"] <= ask if pair["wide"] else pair["mid"] == mid
                counts.update(quotes=1, wide=int(pair["wide"]), held_back=int(not is_taken))
                move = abs(math.log(pair["mid"] / moves.get(name, (0, mid))[1]))
                moves[name] = max(move, moves.get(name, (0,))[0]), pair["mid"]
            for doubt in engine._state.market.doubts:
                frozen.setdefault(doubt.about, []).append(format_time(engine.now_ms)[:10])
    print(dict(counts), {name: (days[0], days[-1], len(days)) for name, days in frozen.items()})
    return counts, frozen, {str(name): largest for name, (largest, _) in moves.items()}


@pytest.mark.parametrize(("broker", "timezone"), [("oanda", "UTC"), ("fxcm", "UTC-5")])
def test_a_brokers_ticks(market_data, broker, timezone):
    counts, frozen, _ = watch([str(market_data / "ticks" / broker)], "USD", timezone)
    assert counts["quotes"] > 250_000
    assert (counts["refused"], counts["held_back"], frozen) == (0, 0, {})
    assert 0 < counts["wide"] < 0.01 * counts["quotes"]


def test_hourly_rates_through_the_francs_jump(market_data):
    counts, frozen, largest = watch([str(market_data / "hourly")], "EUR", "UTC")
    assert (counts["quotes"], counts["refused"], counts["held_back"], frozen) == (400_000, 0, 0, {})
    assert min(largest["EUR/CHF"], largest["USD/CHF"]) > 0.1


@pytest.mark.services  # it replays every day since 1999
def test_the_ecbs_history():
    counts, frozen, largest = watch(["ecb"], "EUR")
    assert (counts["refused"], counts["held_back"]) == (0, 0)
    assert min(largest[f"EUR/{name}"] for name in ("CHF", "ISK", "RUB", "TRL")) > 0.13
    # That is a true doubt: the krona was fixed at 305 on each day from 9 October to 5 November.
    assert frozen.keys() == {"ISK"}
    assert (frozen["ISK"][0], frozen["ISK"][-1]) == ("2008-10-14", "2008-11-05")
