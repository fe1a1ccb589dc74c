import json
from decimal import Decimal

import pytest

from tests.support.driving import MONDAY, batch_of, fixing, tick, trade, transfer

TICK = tick("EURUSD", 1.1)
CASH = transfer("c", "EUR", 1)


def quote(**prices):
    return {"ts": MONDAY, "pair": "EURUSD", **prices}


def padded(size):
    return json.dumps(TICK).encode().ljust(size)


def nested(depth):
    return json.dumps(TICK).encode()[:-1] + b',"x":' + b"[" * depth + b"]" * depth + b"}"


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (TICK | {"venue": {"unknown": "field"}}, None),
        (b"", "malformed"),
        (b"[]", "malformed"),
        (b'{"ts":1,"pair":"\xff\xfe","mid":1}', "malformed"),
        (TICK | {"type": "gossip"}, "malformed"),
        (TICK | {"ts": "2026-03-02T10:00:00"}, "malformed"),
        (TICK | {"ts": "1969-12-31T23:59:59Z"}, "malformed"),
        (TICK | {"ts": MONDAY + 0.5}, "malformed"),
        (TICK | {"ts": MONDAY + 300_000}, None),
        (TICK | {"ts": MONDAY + 300_001}, "future_timestamp"),
        (TICK | {"pair": "EUREUR"}, "malformed"),
        (TICK | {"pair": "A" * 16 + "/USD"}, None),
        (TICK | {"pair": "A" * 17 + "/USD"}, "malformed"),
        (TICK | {"quotes": [TICK]}, "malformed"),
        (fixing({}), "malformed"),
        (fixing({"EURUSD": 1, "eur/usd": 1}), "malformed"),
        (quote(bid=1.1), "malformed"),
        (quote(mid="NaN"), "malformed"),
        (quote(mid=0), "bad_price"),
        (quote(bid=-1, ask=3), "bad_price"),
        (quote(mid=1e12), None),
        (quote(mid=1.1e12), "bad_price"),
        (quote(mid=1e-12), None),
        (quote(mid=9e-13), "bad_price"),
        (quote(bid=1.001, ask=1), None),
        (quote(bid=1.0011, ask=1), "crossed_quote"),
        (padded(262_144), None),
        (padded(262_145), "too_large"),
        (nested(50), None),
        (nested(100_000), "malformed"),
        (CASH | {"id": ""}, "malformed"),
        (CASH | {"id": "x" * 200, "book": "x" * 200}, None),
        (CASH | {"id": "x" * 201}, "too_large"),
        (CASH | {"book": "x" * 201}, "too_large"),
        (CASH | {"book": "/".join("x" * 10)}, None),
        (CASH | {"book": "/".join("x" * 11)}, "too_large"),
        *((CASH | {"book": name}, "malformed") for name in ("", "a//b", "a/", "a/ b", "a\nb")),
        (CASH | {"amount": "-999999999999999999.9"}, None),
        (CASH | {"amount": "-1e18"}, "too_large"),
        (CASH | {"amount": "1e-30"}, None),
        (CASH | {"amount": "1e-31"}, "too_large"),
        (CASH | {"amount": "Infinity"}, "malformed"),
        (CASH | {"amount": True}, "malformed"),
        (trade("t", "EURUSD", 1, 0), "bad_price"),
    ],
    ids=lambda value: str(value)[-40:],
)
def test_what_is_refused_and_why(event, reason):
    refusals = batch_of([event], arrivals=[MONDAY]).refusals.get(0, [])
    assert [each.reason for each in refusals] == ([reason] if reason else [])


@pytest.mark.parametrize("spelling", ["EURUSD", "EUR/USD", "EUR_USD", "eurusd"])
def test_a_pair_has_several_spellings(spelling):
    assert batch_of([tick(spelling, 1)]).pairs == [("EUR", "USD")]


def test_stamps_and_prices_have_several_forms():
    stamps = [1772442000000, "2026-03-02T09:00:00Z", "2026-03-02T10:00:00.0004+01:00"]
    prices = [{"mid": 1.25}, {"mid": "1.25"}, {"bid": "1", "ask": 1.5}]
    columns = batch_of([quote(ts=ts, **p) for ts, p in zip(stamps, prices, strict=True)]).columns
    assert (columns.ts.tolist(), columns.mid.tolist()) == ([1772442000000] * 3, [1.25] * 3)


def test_an_amount_written_as_a_number_keeps_every_digit():
    payload = json.dumps(CASH | {"amount": "@"}).replace('"@"', "12345678901234567.89").encode()
    assert batch_of([payload]).changes[0].amount == Decimal("12345678901234567.89")
