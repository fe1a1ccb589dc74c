"""Position changes, and the checks that need nothing but the message."""

from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
from msgspec import Meta, Raw, Struct
from msgspec.structs import asdict, replace

from streamproc.errors import DECODE_ERRORS, Refusal
from streamproc.messages.currencies import parse_currency, parse_pair, unit_of
from streamproc.messages.fields import (
    Exact,
    check_book_name,
    check_exact,
    check_id,
    check_price,
    root_of,
)
from streamproc.messages.times import Timestamp

MAX_PACKAGE_CHANGES = 1000

_LAST_VALUE_DATE = date(2200, 1, 1)
# Numbers are left out, since FIX's 1 is a purchase and MetaTrader's is a sale.
_SIDES = {
    **dict.fromkeys(["buy", "b", "bought", "bot"], "buy"),
    **dict.fromkeys(["sell", "s", "sold", "sld"], "sell"),
}

Side = Annotated[str, Meta(description="buy or sell, in any case. It signs a positive amount")]
ValueDate = Annotated[date, Meta(description="Makes it a forward until then")]
DealtCurrency = Annotated[str, Meta(description="Of `side` and `amount`; else the pair's first")]
Fee = Annotated[Exact, Meta(description="Paid at once. A negative one is a rebate")]
FeeCurrency = Annotated[str, Meta(description="The pair's second, if it is left out")]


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
    value_date: ValueDate | None = None
    side: Side | None = None
    dealt_currency: DealtCurrency | None = None
    fee: Fee | None = None
    fee_currency: FeeCurrency | None = None

    def normalise(self) -> None:
        """Put the terms in their one spelling, or refuse the trade."""
        super().normalise()
        _normalise_terms(self)
        if self.dealt_currency:
            self.check_dealt_currency()

    def check_dealt_currency(self) -> None:
        """Refuse a trade that is not dealt in exactly one currency of its pair."""
        dealt, names = self.dealt_currency, self.pair.split("/")
        if not dealt:
            return
        if unit_of(dealt).currency not in [unit_of(name).currency for name in names]:
            raise Refusal("malformed", f"`dealt_currency` {dealt} is not in the pair {self.pair}")
        # In `GBX/GBP` the first is an asset, and pence are also a hundredth of the second.
        if dealt not in names and dealt in map(parse_currency, names):
            detail = f"`dealt_currency` {dealt} could be either side of the pair {self.pair}"
            raise Refusal("malformed", detail)

    @property
    def signed_amount(self) -> Decimal:
        """How much of the dealt currency the book gains. It is negative for a sale."""
        is_unsigned_sale = self.side == "sell" and self.amount > 0
        return self.amount.copy_negate() if is_unsigned_sale else self.amount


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


class Income(_CashChange, tag="income"):
    """Money that the book has earned, or if negative been charged. It counts in P&L."""


class Balance(_CashChange, tag="balance"):
    """A statement of the book's own cash at `ts`. The correction is no profit or loss."""


class Cancel(_Change, tag="cancel"):
    """Takes back a trade in the same book, with its fee."""

    trade_id: str


class Amend(_Change, tag="amend"):
    """Replaces the terms that it gives, in a trade in the same book."""

    trade_id: str
    pair: str | None = None
    amount: Exact | None = None
    price: Exact | None = None
    value_date: ValueDate | None = None
    side: Side | None = None
    dealt_currency: DealtCurrency | None = None
    fee: Fee | None = None
    fee_currency: FeeCurrency | None = None

    def normalise(self) -> None:
        """Put the terms in their one spelling, or refuse the amend."""
        super().normalise()
        _normalise_terms(self)
        if not self._given():
            raise Refusal("malformed", f"an amend gives at least one of {', '.join(_TERMS)}")

    def applied_to(self, trade: Trade) -> Trade:
        """Return a trade as this amends it, or refuse if the result makes no sense."""
        given = self._given()
        if self.side and self.amount is None:
            # Or the old sign would overrule the new side.
            given["amount"] = trade.amount.copy_abs()
        amended = replace(trade, **given)
        amended.check_dealt_currency()
        return amended

    def _given(self) -> dict[str, object]:
        fields = asdict(self)
        return {name: fields[name] for name in _TERMS if fields[name] is not None}


Correction = Amend | Cancel
SingleChange = Trade | Transfer | Income | Balance | Amend | Cancel


# A package's changes stay as JSON until they have been given its `ts` and `book`. A sender may put
# in any struct or dictionary.
if TYPE_CHECKING:
    _PackedChange = Any
else:
    _PackedChange = Raw


class Package(_Change, tag="package"):
    """Changes that are booked together, in order, or not at all.

    Each takes the package's `ts`, and its `book` unless it names another in the same tree.
    """

    changes: Annotated[list[_PackedChange], Meta(min_length=1, max_length=MAX_PACKAGE_CHANGES)]

    def normalise(self) -> None:
        """Refuse the package if any of its changes would be refused on arrival."""
        super().normalise()
        self.unpack()

    def unpack(self) -> list[SingleChange]:
        """Return the changes, each complete and in its one spelling."""
        changes = []
        ids = {(self.book, self.id)}
        for place, raw in enumerate(self.changes):
            try:
                change = self._complete(raw)
                if (change.book, change.id) in ids:
                    raise Refusal("malformed", f"the id {change.id!r} is in the package twice")
            except Refusal as refusal:
                raise Refusal(refusal.reason, f"`changes[{place}]`: {refusal.detail}") from None
            ids.add((change.book, change.id))
            changes.append(change)
        return changes

    def _complete(self, raw: Raw) -> SingleChange:
        try:
            fields = {"book": self.book, **_decode_fields(raw), "ts": self.ts}
            change: SingleChange = _decode_single(msgspec.json.encode(fields))
        except DECODE_ERRORS as error:
            raise Refusal("malformed", str(error)[:500]) from None
        change.normalise()
        if root_of(change.book) != root_of(self.book):
            raise Refusal("malformed", f"book {change.book!r} is not in the package's tree")
        return change


PositionChange = SingleChange | Package

# The fields of a trade that an amend can replace.
_TERMS = [name for name in Trade.__struct_fields__ if name not in _Change.__struct_fields__]
_decode_fields = msgspec.json.Decoder(dict[str, Raw]).decode
_decode_single = msgspec.json.Decoder(SingleChange).decode


def _normalise_terms(terms: Trade | Amend) -> None:
    if terms.amount is not None:
        check_exact("amount", terms.amount)
    if terms.pair is not None:
        terms.pair = _spelling_of(terms.pair)
    if terms.price is not None:
        check_exact("price", terms.price)
        check_price(terms.price)
    if terms.value_date and terms.value_date >= _LAST_VALUE_DATE:
        raise Refusal("malformed", "`value_date` must be before the year 2200")
    if terms.side is not None:
        terms.side = _side_named(terms.side, terms.amount)
    if terms.fee is not None:
        check_exact("fee", terms.fee)
    # A spreadsheet's empty cell comes as an empty text, and means that none is given.
    terms.dealt_currency = parse_currency(terms.dealt_currency) if terms.dealt_currency else None
    terms.fee_currency = parse_currency(terms.fee_currency) if terms.fee_currency else None


def _side_named(text: str, amount: Decimal | None) -> str | None:
    word = text.strip().lower()
    is_sale_anyway = amount is not None and amount < 0
    if word and word not in _SIDES and not is_sale_anyway:
        raise Refusal("malformed", f"`side` is {text[:40]!r}, not buy or sell")
    return _SIDES.get(word)


@lru_cache(maxsize=4096)
def _spelling_of(pair: str) -> str:
    return str(parse_pair(pair))
