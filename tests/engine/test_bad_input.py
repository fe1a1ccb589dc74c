"""No input may raise, stall, or put NaN or infinity in state or output."""

import json
import math

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.engine import portfolio
from streamproc.messages.records import encode
from tests.support.driving import MONDAY, Desk, batch_of, fixing, reasons, tick, transfer
from tests.support.plain_market import DAY, HOUR

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
quick = settings(derandomize=True, database=None, deadline=None, max_examples=120)

pick = st.sampled_from
PAIRS = pick(["EURUSD", "USDEUR", "GBP/EUR", "GBPUSD", "JPY/GBP", "SP500/JPY"])
PRICES = pick([1e-12, 1e-6, 1, 1.01, 1.1, 1e6, 1e12])
AMOUNTS = pick([0, "1e-30", 1, -1, 1e6, "999999999999999999", "-999999999999999999"])
TIMES = pick([0, 1, MONDAY - 9000 * DAY]) | st.builds(
    lambda count, unit: MONDAY + count * unit, st.integers(0, 20), pick([1, HOUR, DAY])
)
CHANGE = {"id": pick("abcdefgh"), "ts": TIMES, "book": pick(["desk", "desk/a", "other"])}
CASH = {"currency": pick(["USD", "EUR", "JPY", "SP500"]), "amount": AMOUNTS, **CHANGE}
EXTREME = st.one_of(
    st.builds(tick, PAIRS, PRICES, TIMES),
    st.builds(fixing, st.dictionaries(PAIRS, PRICES, min_size=1), TIMES),
    st.fixed_dictionaries({"type": pick(["transfer", "balance"]), **CASH}),
    st.fixed_dictionaries({"type": st.just("cancel"), "trade_id": CHANGE["id"], **CHANGE}),
    st.fixed_dictionaries(
        {"type": st.just("trade"), "pair": PAIRS, "amount": AMOUNTS, "price": PRICES, **CHANGE}
    ),
)
ODD_JSON = [
    *("1e999", "-1e999", "1e-999", "1e99999999999999999999", "-0.0", "9" * 19, "9" * 5000, "NaN"),
    *('"NaN"', '"sNaN"', '"Infinity"', '"1e999"', '"1e99999999999999999999"', '"1\\n"', '"1_0"'),
    *('"\\ud800"', '"\\u0000"', '""', "null", "true", "[]", "{}", "[{}]", "[null]"),
    *('"0001-01-01T00:00:00+23:59"', '"9999-12-31T23:59:59.9999999-23:59"'),
]
JUNK = st.recursive(
    st.none() | st.integers() | st.floats() | st.text(max_size=8), st.lists, max_leaves=3
).map(json.dumps)
MODELS = st.fixed_dictionaries(
    {
        "decay": pick([0.01, 0.94, 0.999999]),
        "decay_period": pick(["1m", "1d", "1000d"]),
        "bar": pick(["1m", "1d"]),
        "warmup_days": pick([0, 10]),
        "warmup_volatility": pick([0, 1]),
    }
)


def with_field(event, field, text):
    return json.dumps(event | {field: "@"}).replace('"@"', text).encode()


@st.composite
def damaged(draw):
    event = draw(EXTREME)
    if draw(st.booleans()):
        return with_field(event, draw(pick(list(event))), draw(pick(ODD_JSON) | JUNK))
    payload = json.dumps(event).encode()
    at = draw(st.integers(0, len(payload)))
    return payload[:at] + draw(st.binary(max_size=3)) + payload[at + draw(st.integers(0, 3)) :]


def assert_finite(value):
    """JSON would hide a NaN as null, so this looks at the values themselves."""
    if isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            assert_finite(each)
    elif isinstance(value, float):
        assert math.isfinite(value)


def assert_survives(events, **config):
    desk = Desk(defaults={"var": 1, "cvar": 0, "loss": {"month": 1e18}}, **config)
    for event in events:
        outputs = desk.apply(batch_of([event]))
        outputs += desk.engine.snapshots()
        assert_finite(msgspec.to_builtins(outputs))
        assert len(json.loads(encode(outputs))) == len(outputs)
        market = desk.engine._state.market
        assert_finite([market.marks.currencies.tolist(), market.marks.pairs.tolist()])
        assert np.isfinite([market.marks.covariance, market.ewma.sums]).all()
    if desk.engine.started:
        before = list(map(desk.snapshot, desk.engine.book_names))
        assert desk.restart() == []
        assert list(map(desk.snapshot, desk.engine.book_names)) == before


@quick
@given(st.lists(EXTREME, min_size=10, max_size=30), MODELS, st.booleans(), st.booleans())
def test_extreme_but_valid_events(events, model, in_order, believe_jumps):
    if in_order:
        events.sort(key=lambda event: event["ts"])
    rates = {"max_move": 1e6, "max_factor": 1e24} if believe_jumps else {}
    assert_survives(events, model=model, rates=rates)


@quick
@given(st.lists(damaged() | st.binary(max_size=20), min_size=5, max_size=15))
def test_damaged_messages(payloads):
    assert_survives([tick("EURUSD", 1), transfer("c", "EUR", 1), *payloads])


@pytest.mark.parametrize("text", ODD_JSON, ids=lambda text: text[:24])
def test_an_odd_value_in_every_field(text):
    both = {"type": "tick", "ts": MONDAY, "pair": "EURUSD", "bid": 1, "ask": 1}
    dealt = transfer("t", "EUR", 1) | {"type": "trade", "pair": "EURUSD", "price": 1}
    cancel = transfer("x", "EUR", 1) | {"type": "cancel", "trade_id": "t"}
    events = [
        tick("EURUSD", 1),
        both,
        fixing({"EURUSD": 1}),
        transfer("c", "EUR", 1),
        dealt,
        cancel,
    ]
    for event in events:
        for field in event:
            assert_survives([tick("EURUSD", 1), with_field(event, field, text)])


@pytest.mark.parametrize("quote", [{"pair": ""}, {"pair": "EURUSD", "mid": 0}])
def test_a_message_full_of_bad_quotes_is_not_copied_whole_for_each(quote):
    outputs = Desk().apply(batch_of([{"ts": MONDAY, "quotes": [quote] * 3000}]))
    assert len(outputs) == 3000
    assert sum(len(each.payload) for each in outputs) <= 4 * 2**20


def test_256_currencies_are_priced_even_on_one_chain_of_absurd_quotes():
    desk, names = Desk(), ["USD", *(f"C{n}" for n in range(256))]
    mids = {f"{names[n + 1]}/{names[n]}": 1e12 for n in range(256)}
    assert reasons(desk.send(fixing(mids), transfer("c", "C254", "9e17"))) == ["too_large"]
    assert desk.snapshot()["unpriced"] == []
    assert_finite(msgspec.to_builtins(desk.engine.snapshot(desk.engine.book_names[0])))


def test_there_are_at_most_4096_pairs():
    pairs = [f"A{first}/B{second}" for first in range(65) for second in range(64)]
    assert reasons(Desk().send(fixing(dict.fromkeys(pairs[:4097], 1)))) == ["too_large"]


def test_a_tree_holds_at_most_512_currencies():
    desk = Desk()
    outputs = desk.send(*(transfer(str(n), f"C{n}", 1, book=f"desk/{n % 9}") for n in range(513)))
    assert reasons(outputs) == ["too_large"]
    assert len(desk.snapshot()["balances"]) == 512


def test_the_number_of_books_is_bounded_ancestors_included(monkeypatch):
    monkeypatch.setattr(portfolio, "MAX_BOOKS", 4)
    desk, names = Desk(), ["a/b", "c/d/e", "a/c/d", "e", "a"]
    refused = [bool(desk.send(transfer("c", "USD", 1, book=name))) for name in names]
    assert refused == [False, True, False, True, False]
