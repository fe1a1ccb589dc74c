"""Where `POST /v1/events`, `feed` and the client send each message."""

import json

import pytest

from streamproc.inputs.refused_changes import read_change
from streamproc.messages.fields import MAX_MESSAGE_BYTES
from streamproc.runtime.topics import address

TRADE = {"id": "t1", "ts": 1, "book": "emea/spot", "pair": "EURUSD", "amount": 5, "price": 1.1}
TYPED = {"type": "trade"} | TRADE
QUOTE = {"ts": 1, "pair": "EURUSD", "mid": 1.1}
PADDING = {"note": "x" * MAX_MESSAGE_BYTES}


def addressed(message):
    return address((message if isinstance(message, str) else json.dumps(message)).encode())


@pytest.mark.parametrize(
    "message",
    [
        TYPED,
        TRADE,
        TYPED | {"type": None},
        TYPED | {"type": "Trade"},
        TYPED | {"id": 7},
        TYPED | {"price": float("nan")},
        TYPED | {"book": " emea /spot"},
        TYPED | {"book": "/emea/spot"},
        json.dumps(TYPED)[:-9],
        {"type": "package", "changes": [TYPED | {"book": "other"}], "book": "emea"},
    ],
    ids=lambda message: str(message)[:120],
)
def test_a_change_goes_to_its_book_however_bad_it_is(message):
    assert addressed(message)[:2] == ("changes", "emea")


@pytest.mark.parametrize(
    "message",
    [
        QUOTE,
        QUOTE | {"book": "top"},
        QUOTE | {"book": 5},
        {"ts": 1, "book": "top", "quotes": [{"pair": "EURUSD", "mid": 1.1}]},
        QUOTE | {"type": "tick", "book": "top", "mid": float("nan")},
        "not JSON",
    ],
)
def test_a_tick_stays_one_even_with_a_field_called_book(message):
    assert addressed(message)[:2] == ("ticks", None)


@pytest.mark.parametrize("message", [TYPED | PADDING, PADDING | TYPED], ids=["after", "before"])
def test_a_change_that_is_too_large_keeps_its_book_and_id_wherever_they_are(message):
    topic, root, payload = addressed(message)

    assert (topic, root, len(payload)) == ("changes", "emea", MAX_MESSAGE_BYTES + 1)
    assert read_change(payload)[:2] == ("emea/spot", "t1")
    assert address(payload) == (topic, root, payload)
