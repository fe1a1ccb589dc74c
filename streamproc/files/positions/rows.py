"""Reads one row of a table of positions as the changes that it makes."""

import unicodedata
from decimal import Context, Decimal

from streamproc.errors import Refusal
from streamproc.files.options import DecimalMark
from streamproc.files.positions.layout import EXCHANGE, SIDES, PositionLayout
from streamproc.files.report import Report
from streamproc.files.tables.headings import plain
from streamproc.files.tables.numbers import is_missing, parse_number
from streamproc.files.tables.pair_names import currency_in, pair_in_cell, spelling
from streamproc.files.tables.rows import cell_at
from streamproc.messages.changes import (
    Amend,
    Balance,
    Cancel,
    Income,
    PositionChange,
    Trade,
    Transfer,
)
from streamproc.messages.currencies import CurrencyPair, parse_currency

DEFAULT_BOOK = "main"
_TOTALS = ("total", "totals", "subtotal", "grandtotal", "sum", "summe", "gesamt", "totale")
_VOID = ("cancelled", "canceled", "rejected", "void", "voided", "deleted", "storniert")
# By a row's type: the change that it is, and its amount's sign. With 0 the amount keeps its own.
_CASH_ROWS: dict[str, tuple[type[Transfer | Income], int]] = {
    "transfer": (Transfer, 0),
    "deposit": (Transfer, 1),
    "withdrawal": (Transfer, -1),
    "income": (Income, 0),
    "fee": (Income, -1),
}
_QUOTIENT = Context(prec=18)


class BadRowError(Exception):
    """Its arguments are the reason, and perhaps the cell."""


class NoPositionError(BadRowError):
    """A row that was never meant to count."""


class PositionRows:
    """The changes that it makes have no time yet, and no id unless the row gives one."""

    def __init__(
        self,
        layout: PositionLayout,
        mark: DecimalMark,
        book: str | None,
        pair: CurrencyPair | None,
        report: Report,
    ) -> None:
        self._layout, self._mark, self._report = layout, mark, report
        self._book, self._pair = book or DEFAULT_BOOK, pair
        self._book_is_given = book is not None
        self._cells: list[str] = []

    def changes(self, cells: list[str]) -> list[PositionChange]:
        self._cells = cells
        columns, kind = self._layout.columns, plain(self._text("type"))
        if any(plain(self._text(role)) in _TOTALS for role in ("book", "currency", "pair", "id")):
            raise NoPositionError("a total")
        if plain(self._text("status")) in _VOID:
            raise NoPositionError("its status is void", self._text("status"))
        change_id = self._text("id")
        if self._layout.wide:
            filled = {code: cell_at(cells, at) for code, at in self._layout.wide.items()}
            return [
                Balance("", 0, self._book_name(), code, self._number(cell, "amount"))
                for code, cell in filled.items()
                if not is_missing(cell)
            ]
        if kind == "cancel":
            return [self._cancel(change_id)]
        if kind == "amend":
            return [self._amend(change_id)]
        if self._gives_both_legs():
            return [self._deal(change_id)]
        has_pair = self._text("pair") and not currency_in(self._text("pair"))
        if kind not in (*_CASH_ROWS, "balance") and (
            has_pair or "currency" not in columns or (self._pair and "price" in columns)
        ):
            return [self._deal(change_id)]
        currency, amount = self._currency("currency"), self._signed_amount()
        if kind in _CASH_ROWS:
            change_type, sign = _CASH_ROWS[kind]
            amount = amount.copy_abs() * sign if sign else amount
            return [change_type(change_id, 0, self._book_name(), currency, amount)]
        return [Balance(change_id, 0, self._book_name(), currency, amount)]

    def _gives_both_legs(self) -> bool:
        return self._layout.columns.keys() >= EXCHANGE and bool(self._text("bought_currency"))

    def _deal(self, change_id: str) -> Trade:
        """Return the row's trade, in either form, with its fee."""
        trade = self._exchange(change_id) if self._gives_both_legs() else self._trade(change_id)
        trade.fee, trade.fee_currency = self._fee()
        return trade

    def _fee(self) -> tuple[Decimal | None, str | None]:
        """Return the row's fee and its currency. A bad fee does not keep the trade out."""
        cell = self._text("fee")
        fee = Decimal(0) if is_missing(cell) else parse_number(cell, self._mark)
        if fee == 0:
            return None, None
        # Brokers charge in the account's currency as often as in the pair's, so none is assumed.
        currency = currency_in(self._text("fee_currency").upper())
        if fee is None or currency is None:
            self._report.warn("a fee counts only if it is a number, and has a 'fee currency'.")
            return None, None
        if fee < 0:
            self._report.warn("a negative fee is booked as a rebate, and so as a gain.")
        return fee, currency

    def _amend(self, change_id: str) -> Amend:
        """Return an amend that restates the whole trade, however the trade was first written."""
        change_id, trade_id = self._ids_of_correction(change_id, "an amend")
        trade = self._deal(trade_id)
        return Amend(
            change_id,
            0,
            trade.book,
            trade_id,
            pair=trade.pair,
            amount=trade.amount.copy_abs(),
            price=trade.price,
            side="sell" if trade.amount < 0 else "buy",
            dealt_currency=self._first_currency(),
            # An empty cell leaves the trade's fee alone, and a 0 takes it away.
            fee=Decimal(0) if parse_number(self._text("fee"), self._mark) == 0 else trade.fee,
            fee_currency=trade.fee_currency,
        )

    def _first_currency(self) -> str:
        if self._gives_both_legs():
            return self._currency("bought_currency")
        return self._traded_pair().base

    def _trade(self, change_id: str) -> Trade:
        pair, amount = self._traded_pair(), self._signed_amount()
        price = self._number(self._text("price"), "price")
        if price <= 0:
            raise BadRowError("a price that is not above zero", self._text("price"))
        dealt = self._text("dealt").upper()
        if dealt and dealt not in pair:
            raise BadRowError("a dealt currency that is not in the pair", dealt)
        if not dealt and self._text("currency").upper() == pair.counter:
            raise self._report.stop(
                f"a trade in {spelling(pair)} has the currency {pair.counter}, which could be that "
                "of its amount or of its price. Rename the column 'dealt currency' if it is the "
                "amount's, or 'price currency' if it is not"
            )
        if dealt == pair.counter:
            amount = _QUOTIENT.divide(amount.copy_negate(), price)
        return Trade(change_id, 0, self._book_name(), spelling(pair), amount, price)

    def _traded_pair(self) -> CurrencyPair:
        text = self._text("pair")
        if not text and self._text("base"):
            text = f"{self._text('base')}/{self._text('counter')}"
        if not text and self._pair:
            return self._pair
        naming = pair_in_cell(text)
        if naming is None or naming.base is None:
            raise BadRowError("not a pair", text) if text else BadRowError("no pair")
        return CurrencyPair(naming.base, naming.counter)

    def _exchange(self, change_id: str) -> Trade:
        """A row that gives both legs, as a treasury writes a deal."""
        pair = CurrencyPair(self._currency("bought_currency"), self._currency("sold_currency"))
        bought, sold = (
            self._number(self._text(leg), "amount").copy_abs() for leg in ("bought", "sold")
        )
        if not bought or not sold:
            raise BadRowError("a leg of zero")
        price = _QUOTIENT.divide(sold, bought)
        return Trade(change_id, 0, self._book_name(), spelling(pair), bought, price)

    def _cancel(self, change_id: str) -> Cancel:
        change_id, trade_id = self._ids_of_correction(change_id, "a cancel")
        return Cancel(change_id, 0, self._book_name(), trade_id)

    def _ids_of_correction(self, row_id: str, what: str) -> tuple[str, str]:
        """Return a correction's own id, and its trade's. A row's only id is the trade's."""
        if trade_id := self._text("cancels"):
            return row_id, trade_id
        if not row_id:
            raise BadRowError(f"{what} that names no trade")
        return "", row_id

    def _signed_amount(self) -> Decimal:
        amount, side = self._number(self._text("amount"), "amount"), self._text("side")
        if "side" not in self._layout.columns or (not side and amount < 0):
            return amount
        if not side and not self._text("pair"):
            return amount
        sign = SIDES.get(plain(side))
        if sign is None:
            raise BadRowError("neither buy nor sell", side)
        if sign > 0 and amount < 0:
            raise BadRowError("a purchase of a negative amount", self._text("amount"))
        return amount if sign > 0 else amount.copy_abs().copy_negate()

    def _book_name(self) -> str:
        name = unicodedata.normalize("NFC", self._text("book"))
        if not name and "book" in self._layout.columns and not self._book_is_given:
            raise BadRowError("no book (see --book)")
        return "/".join(part.strip() for part in name.split("/")) if name else self._book

    def _currency(self, role: str) -> str:
        try:
            return currency_in(self._text(role)) or parse_currency(self._text(role))
        except Refusal:
            raise BadRowError("not a currency", self._text(role)) from None

    def _number(self, cell: str, what: str) -> Decimal:
        if is_missing(cell):
            raise BadRowError(f"no {what}")
        number = parse_number(cell, self._mark)
        if number is None:
            raise BadRowError(f"the {what} is not a number with a decimal {self._mark}", cell)
        return number

    def _text(self, role: str) -> str:
        return cell_at(self._cells, self._layout.columns.get(role))
