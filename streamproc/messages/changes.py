"""Position changes, and the checks that need nothing but the message."""

from datetime import date
from functools import lru_cache
from typing import Annotated

from msgspec import Meta, Struct

from streamproc.errors import Refusal
from streamproc.messages.currencies import parse_currency, parse_pair
from streamproc.messages.fields import Exact, check_book_name, check_exact, check_id, check_price
from streamproc.messages.times import Timestamp

_LAST_VALUE_DATE = date(2200, 1, 1)


class _Change(Struct, omit_defaults=True, gc=False):
    id: Annotated[str, Meta(min_length=1, description="Seen again in the book, it changes nothing")]
    ts: Timestamp
    book: Annotated[str, Meta(description="A path, such as emea/spot")]

    def normalise(self) -> None:
        """Put the message's currencies in their one spelling, or refuse it."""
        check_book_name(self.book)
        check_id(self.id)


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


@lru_cache(maxsize=4096)
def _spelling_of(pair: str) -> str:
    return str(parse_pair(pair))
