"""The quick way to decode ticks gives what the careful way gives, or steps aside."""

import json
import random

import pytest

from streamproc.inputs import decoding
from streamproc.inputs.decoding import decode_batch, decode_event, decode_tick
from streamproc.messages.batch import Source

ARRIVAL = 1_772_442_000_000
ODD_FIELDS = [
    *(
        {side: price}
        for side in ("bid", "ask", "mid")
        for price in (0, -1, 1e-13, 1e308, "1.1", None)
    ),
    *(
        {"ts": ts}
        for ts in (ARRIVAL + 300_000, ARRIVAL + 300_001, -1, 2**70, 1.5, "1969-12-31T00:00:00Z")
    ),
    *({"bid": bid, "ask": 1.0} for bid in (1.0005, 1.001, 1.0011)),
    *(
        {"pair": pair}
        for pair in ("EUR", "EUREUR", "eur_usd", None, "EUR/GBp", "GBXUSD", "GBp/GBP")
    ),
    *({"unit": unit} for unit in (100, 0.1, 0, -1, 1e13, 1e-12, "100", None, True)),
    *({"confirmed": confirmed} for confirmed in (True, False, None, "yes")),
    *({"ts": 10**digits + step} for digits in (9, 10, 15, 16, 18, 19) for step in (-1, 0)),
    {"ts": "2026-03-02T08:00:00+01:00"},
    {"quotes": [{"pair": "EURUSD", "mid": 1}]},
    {"note": "x" * 300_000},
    {"pair": "EURUSD", "bid": 1.1, "ask": None, "mid": None},
]


def ticks(draw, stamp):
    def one(number):
        mid = draw.uniform(0.5, 2)
        sides = {"bid": mid - 1e-4, "ask": mid + draw.uniform(-2e-4, 1e-4)}
        prices = draw.choice([sides, {"mid": mid}, sides | {"mid": mid}, {"mid": 2}])
        return {"ts": stamp(number), "pair": draw.choice(["EURUSD", "EUR/USD", "usdjpy"]), **prices}

    return [one(number) for number in range(80)]


def decoded(events, decode):
    payloads, count = [json.dumps(each).encode() for each in events], len(events)
    found = decode_batch(
        [Source("t", 0)] * count, range(count), [ARRIVAL] * count, payloads, decode
    )
    columns = {name: column.tolist() for name, column in found.columns._asdict().items()}
    columns["pair"] = [found.pairs[index] for index in columns["pair"]]
    return columns, {row: [each.reason for each in some] for row, some in found.refusals.items()}


@pytest.mark.parametrize(
    "stamp",
    [
        lambda n: ARRIVAL - 40 + n,
        lambda n: f"2026-03-02T08:00:00.{n:03}Z",
        lambda n: ARRIVAL // 1000 - n,
        lambda n: (ARRIVAL * 10**6 - 777_777 * n) // 1000 ** (n % 4),
    ],
)
@pytest.mark.parametrize("terms", [{}, {"unit": 100}, {"pair": "ACME/GBp", "unit": 3}])
def test_clean_ticks_take_the_quick_way(monkeypatch, stamp, terms):
    events = [each | terms for each in ticks(random.Random(1), stamp)]
    careful = decoded(events, decode_event)

    monkeypatch.delattr(decoding, "_Quotes")

    assert decoded(events, decode_tick) == careful


@pytest.mark.parametrize("odd", ODD_FIELDS, ids=lambda odd: str(odd)[:40])
def test_one_odd_tick_is_treated_alike_either_way(odd):
    for seed in range(8):
        events = ticks(random.Random(seed), lambda number: ARRIVAL - number)
        events[seed * 9] |= odd

        assert decoded(events, decode_tick) == decoded(events, decode_event)
