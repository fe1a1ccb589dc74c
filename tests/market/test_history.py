import math

import pytest

from streamproc.engine import Engine
from streamproc.inputs.configuration import parse_config
from streamproc.market.history import History
from tests.support.driving import MONDAY, batch_of, tick, transfer
from tests.support.plain_market import DAY

CONFIG = parse_config({"reporting_currency": "USD", "calendar": {"timezone": "UTC"}})
DAYS = [MONDAY + day * DAY for day in range(-140, 140) if day % 7 < 5]
# The euro moves by 1% a day for 100 days, and then by 3%.
PAST = [
    tick("EURUSD", math.exp(n % 2 * (0.01 if n < 100 else 0.03)), ts) for n, ts in enumerate(DAYS)
]


def send(engine, *events):
    engine.apply(batch_of(events), 0, len(events))
    snapshot = engine.snapshot(engine.book_names[0])
    return snapshot.volatility / snapshot.value


def opening(ts):
    return tick("EURUSD", 1, ts), transfer("c", "EUR", 100, ts=ts)


def test_engines_that_start_together_learn_once_and_go_their_own_ways():
    rows = []
    history = History(CONFIG, [batch_of(PAST)], lambda: rows.append(1))
    first, second = Engine(CONFIG, history=history), Engine(CONFIG, history=history)

    assert send(first, *opening(DAYS[100])) == pytest.approx(0.01)
    wild = [tick("EURUSD", 1 + n % 2 / 25, ts) for n, ts in enumerate(DAYS[101:130])]
    assert send(first, *wild) > 0.03

    assert send(second, *opening(DAYS[100] - 1)) == pytest.approx(0.01)
    assert len(rows) == 100
    assert len(second._state.market.scenarios.numbers) == 99


def test_an_engine_learns_nothing_from_after_its_own_first_event():
    history = History(CONFIG, [batch_of(PAST)])
    late, early = Engine(CONFIG, history=history), Engine(CONFIG, history=history)

    assert send(late, *opening(DAYS[-1])) == pytest.approx(0.03, rel=0.01)
    assert send(early, *opening(DAYS[100])) == pytest.approx(0.01)
