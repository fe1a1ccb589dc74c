"""The messages that come in, and the checks that need nothing but the message."""

import re
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import Annotated

from msgspec import Meta, Struct

from streamproc.errors import Refusal
from streamproc.messages.currencies import parse_currency, parse_pair

MAX_MESSAGE_BYTES = 262_144
MAX_NAME_LENGTH = 200
MAX_TREE_DEPTH = 10
MAX_AMOUNT = Decimal("1e18")
MAX_DECIMAL_PLACES = 30
MIN_PRICE, MAX_PRICE = 1e-12, 1e12
MAX_AHEAD_MS = 5 * 60_000
# Feeds merge bids and asks from several banks, so small crossings are everyday quotes.
MAX_CROSSING = 0.001

_LAST_VALUE_DATE = date(2200, 1, 1)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_DECIMAL = r"^[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?$"

Timestamp = (
    Annotated[int, Meta(ge=0, description="Whole milliseconds since 1970")]
    | Annotated[datetime, Meta(tz=True, description="RFC 3339, with an offset")]
)
QuotedPrice = float | Annotated[str, Meta(pattern=_DECIMAL)]
Exact = Annotated[Decimal, Meta(extra_json_schema={"pattern": _DECIMAL})]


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


class _Change(Struct, omit_defaults=True, gc=False):
    id: Annotated[str, Meta(min_length=1, description="Seen again in the book, it changes nothing")]
    ts: Timestamp
    book: Annotated[str, Meta(description="A path, such as emea/spot")]

    def normalise(self) -> None:
        """Put the message's currencies in their one spelling, or refuse it."""
        check_book_name(self.book)
        if len(self.id) > MAX_NAME_LENGTH:
            raise Refusal("too_large", f"an id has at most {MAX_NAME_LENGTH} characters")
        if _CONTROL.search(self.id):
            raise Refusal("malformed", f"`id` {self.id!r} has a control character")


class Trade(_Change, tag="trade"):
    """Adds `amount` of the pair's first currency, and takes `amount * price` of the second."""

    pair: str
    amount: Exact
    price: Exact
    value_date: Annotated[date, Meta(description="Makes it a forward until then")] | None = None

    def normalise(self) -> None:
        """Put the pair in its one spelling, or refuse the trade."""
        super().normalise()
        check_exact("amount", self.amount)
        self.pair = _spelling_of(self.pair)
        check_exact("price", self.price)
        check_price(self.price)
        if self.value_date and self.value_date >= _LAST_VALUE_DATE:
            raise Refusal("malformed", "`value_date` must be before the year 2200")


class _CashChange(_Change):
    currency: str
    amount: Exact

    def normalise(self) -> None:
        """Put the currency in its one spelling, or refuse the change."""
        super().normalise()
        check_exact("amount", self.amount)
        self.currency = parse_currency(self.currency)


class Transfer(_CashChange, tag="transfer"):
    """Moves money into the book, or out of it. It is no profit or loss."""


class Balance(_CashChange, tag="balance"):
    """Sets the book's own balance. The correction is no profit or loss."""


class Cancel(_Change, tag="cancel"):
    """Takes back both sides of an earlier trade in the same book."""

    trade_id: str


PositionChange = Trade | Transfer | Balance | Cancel
Event = Tick | PositionChange


def milliseconds(ts: int | datetime) -> int:
    """Return a stamp as milliseconds since 1970."""
    return ts if isinstance(ts, int) else (ts - _UNIX_EPOCH) // _MILLISECOND


@lru_cache(maxsize=64)
def format_time(time_ms: int) -> str:
    """Return a time as RFC 3339 in UTC, with milliseconds only where there are some."""
    moment = _UNIX_EPOCH + time_ms * _MILLISECOND
    return moment.isoformat(timespec="milliseconds" if time_ms % 1000 else "seconds")[:-6] + "Z"


def check_time(ts: int | datetime, arrival_ms: int) -> int:
    """Return a stamp in milliseconds, or refuse it if it cannot be believed."""
    time_ms = milliseconds(ts)
    if time_ms > arrival_ms + MAX_AHEAD_MS:
        detail = f"`ts` {ts} is over five minutes ahead of its arrival at {format_time(arrival_ms)}"
        raise Refusal("future_timestamp", detail)
    if time_ms < 0:
        raise Refusal("malformed", f"`ts` {ts} is before 1970")
    return time_ms


def seconds_warning(time_ms: int) -> str | None:
    """Return a warning if an event time looks like seconds taken for milliseconds.

    Such a stamp is a valid time in 1970, so it cannot be refused.
    """
    if not 10**9 < time_ms < 10**10:
        return None
    return (
        f"Event time is {format_time(time_ms)}. If `ts` is in seconds, send milliseconds and start "
        "afresh: as it is, no history is used and days do not close"
    )


def root_of(book: str) -> str:
    """Return the name of the book at the top of a book's tree."""
    return book.partition("/")[0]


@lru_cache(maxsize=4096)
def check_book_name(name: str) -> None:
    """Refuse a name that no book may have."""
    parts = name.split("/")
    if len(name) > MAX_NAME_LENGTH:
        raise Refusal("too_large", f"a book's name has at most {MAX_NAME_LENGTH} characters")
    if len(parts) > MAX_TREE_DEPTH:
        raise Refusal("too_large", f"a tree of books is at most {MAX_TREE_DEPTH} deep")
    if not all(part and part == part.strip() for part in parts):
        raise Refusal("malformed", f"book {name!r} has a part that is empty or edged with space")
    if _CONTROL.search(name):
        raise Refusal("malformed", f"book {name!r} has a control character")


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


@lru_cache(maxsize=4096)
def _spelling_of(pair: str) -> str:
    return str(parse_pair(pair))


def check_price(given: float | str | Decimal) -> float:
    """Return a price as a float, or refuse it if it is out of range."""
    price = float(given)
    if MIN_PRICE <= price <= MAX_PRICE:
        return price
    if price <= 0:
        raise Refusal("bad_price", f"a price must be above zero, not {price}")
    raise Refusal("bad_price", f"a price lies between {MIN_PRICE} and {MAX_PRICE:g}, not {price}")


def check_exact(field: str, number: Decimal) -> None:
    """Refuse a number that is too large or too fine for exact arithmetic."""
    exponent = number.as_tuple().exponent
    if not isinstance(exponent, int):
        raise Refusal("malformed", f"`{field}` must be a finite number")
    if number.copy_abs() >= MAX_AMOUNT or abs(exponent) > MAX_DECIMAL_PLACES:
        detail = f"`{field}` must be under 1e18, with at most {MAX_DECIMAL_PLACES} decimal places"
        raise Refusal("too_large", detail)
