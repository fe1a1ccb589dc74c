"""Ticks: the messages of `rate-ticks`, and the checks that need nothing but the message."""

from typing import Annotated

from msgspec import Meta, Struct

from streamproc.errors import Refusal
from streamproc.messages.fields import MAX_PRICE, MIN_PRICE, QuotedPrice, check_price
from streamproc.messages.times import Timestamp

# Feeds merge bids and asks from several banks, so small crossings are everyday quotes.
MAX_CROSSING = 0.001

Units = Annotated[
    QuotedPrice | None, Meta(description="How many of the pair's first currency the price is for")
]
Confirmed = Annotated[bool | None, Meta(description="A person vouches for it: it is no jump")]


class Quote(Struct, omit_defaults=True, gc=False):
    """A pair's price: `mid`, or `bid` and `ask`."""

    pair: str
    bid: QuotedPrice | None = None
    ask: QuotedPrice | None = None
    mid: QuotedPrice | None = None
    unit: Units = None
    confirmed: Confirmed = None


class Tick(Struct, tag="tick", omit_defaults=True, gc=False):
    """One quote, or several `quotes` that are applied together."""

    ts: Timestamp
    pair: str | None = None
    bid: QuotedPrice | None = None
    ask: QuotedPrice | None = None
    mid: QuotedPrice | None = None
    quotes: list[Quote] | None = None
    unit: Units = None
    confirmed: Confirmed = None


def check_quote(quote: Quote | Tick, times: int, over: float) -> tuple[float, float, float]:
    """Return a quote's bid, ask and mid for one whole unit, or refuse it.

    Its pair's name says that a price is to be multiplied by `times` and divided by `over`.
    If the spread is unknown or crossed, all three are the mid.
    """
    if quote.bid is None or quote.ask is None:
        if quote.mid is None:
            raise Refusal("malformed", f"{quote.pair} needs `mid`, or both `bid` and `ask`")
        bid = ask = mid = check_price(quote.mid)
    else:
        bid, ask = check_price(quote.bid), check_price(quote.ask)
        if bid > ask * (1 + MAX_CROSSING + 1e-12):
            raise Refusal("crossed_quote", f"{quote.pair} bid {bid} is over 0.1% above ask {ask}")
        mid = (bid + ask) / 2 if quote.mid is None else check_price(quote.mid)
        if bid >= ask:
            bid = ask = mid
    if quote.unit is not None:
        if not MIN_PRICE <= float(quote.unit) <= MAX_PRICE:
            detail = f"`unit` is how many units the price is for, such as 100, not {quote.unit}"
            raise Refusal("malformed", detail[:200])
        over *= float(quote.unit)
    if times == over == 1:
        return bid, ask, mid
    bid, ask, mid = (check_price(price * times / over) for price in (bid, ask, mid))
    return bid, ask, mid
