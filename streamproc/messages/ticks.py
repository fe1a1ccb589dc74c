"""Ticks: the messages of `rate-ticks`, and the checks that need nothing but the message."""

from msgspec import Struct

from streamproc.errors import Refusal
from streamproc.messages.fields import QuotedPrice, check_price
from streamproc.messages.times import Timestamp

# Feeds merge bids and asks from several banks, so small crossings are everyday quotes.
MAX_CROSSING = 0.001


class Quote(Struct, omit_defaults=True, gc=False):
    """A pair's price: `mid`, or `bid` and `ask`."""

    pair: str
    bid: QuotedPrice | None = None
    ask: QuotedPrice | None = None
    mid: QuotedPrice | None = None


class Tick(Struct, tag="tick", omit_defaults=True, gc=False):
    """One quote, or several `quotes` that are applied together."""

    ts: Timestamp
    pair: str | None = None
    bid: QuotedPrice | None = None
    ask: QuotedPrice | None = None
    mid: QuotedPrice | None = None
    quotes: list[Quote] | None = None


def check_quote(quote: Quote | Tick) -> tuple[float, float]:
    """Return a quote's mid and spread, or refuse it. An unknown or crossed spread is 0."""
    if quote.bid is None or quote.ask is None:
        if quote.mid is None:
            raise Refusal("malformed", f"{quote.pair} needs `mid`, or both `bid` and `ask`")
        return check_price(quote.mid), 0.0
    bid, ask = check_price(quote.bid), check_price(quote.ask)
    if bid > ask * (1 + MAX_CROSSING + 1e-12):
        raise Refusal("crossed_quote", f"{quote.pair} bid {bid} is over 0.1% above ask {ask}")
    mid = (bid + ask) / 2 if quote.mid is None else check_price(quote.mid)
    return mid, ask - bid if ask > bid else 0.0
