"""Whatever a position change says survives being stored as text."""

from datetime import date
from decimal import Decimal

import msgspec
import pytest

from streamproc.books.terms import Digest, are_the_same, read_terms, write_terms
from streamproc.messages.changes import Balance, Cancel, Trade, Transfer

HEAD = ("t1", 5, "desk")
SENTENCES = {
    "trade -1500 EUR/USD at 1.1": Trade(*HEAD, "EUR/USD", Decimal("-1.5e3"), Decimal("1.10")),
    "trade 1 EUR/USD at 2 for 2026-06-04": Trade(
        *HEAD, "EUR/USD", Decimal(1), Decimal(2), date(2026, 6, 4)
    ),
    "transfer 0.5 USD": Transfer(*HEAD, "USD", Decimal("0.50")),
    "balance 0 JPY": Balance(*HEAD, "JPY", Decimal(0)),
    "cancel  two  {words} ": Cancel(*HEAD, " two  {words} "),
    "halt 0123abcd": Digest("halt", "0123abcd"),
}


@pytest.mark.parametrize(("text", "terms"), SENTENCES.items(), ids=list(SENTENCES))
def test_terms_are_written_and_read_as_format_1_has_them(text, terms):
    assert write_terms(terms) == text
    assert read_terms(text, "desk", "t1", 5) == terms


def test_a_message_with_more_than_its_sentence_holds_is_stored_whole(monkeypatch):
    class TradeWithFee(Trade, tag="trade"):
        fee: int = 0

    monkeypatch.setattr("streamproc.books.terms.PositionChange", TradeWithFee | Cancel)
    trade = TradeWithFee(*HEAD, "EUR/USD", Decimal(1), Decimal(2), fee=30)
    assert read_terms(write_terms(trade), "desk", "t1", 5) == trade


def test_only_the_stamp_may_differ_in_a_repeat():
    trade = SENTENCES["trade -1500 EUR/USD at 1.1"]
    assert are_the_same(trade, msgspec.structs.replace(trade, ts=9, price=Decimal("1.1000")))
    assert not are_the_same(trade, msgspec.structs.replace(trade, value_date=date(2026, 6, 4)))
    assert not are_the_same(Transfer(*HEAD, "USD", Decimal(1)), Balance(*HEAD, "USD", Decimal(1)))
