"""Recognises a sheet of balances or a blotter of trades by its header."""

from dataclasses import dataclass

from streamproc.files.tables.headings import POSITION_WORDS, RATE_WORDS, columns_by_role, plain
from streamproc.files.tables.numbers import is_number
from streamproc.files.tables.pair_names import currency_in, pair_in
from streamproc.files.tables.rows import Row, Table, cell_at
from streamproc.files.tables.stamps import is_stamp, parse_count

BUYS = "buy b bought bot long purchase kauf k achat compra acquisto koop kupno"
SELLS = "sell s sold sld short sale verkauf vente venta venda vendita verkoop sprzedaz"
SIDES = dict.fromkeys(BUYS.split(), 1) | dict.fromkeys(SELLS.split(), -1)
EXCHANGE = frozenset({"bought_currency", "bought", "sold_currency", "sold"})


@dataclass
class PositionLayout:
    header_line: int
    header: list[str]
    body: list[Row]  # its first rows
    columns: dict[str, int]  # by role
    wide: dict[str, int]  # by currency, where each has a column of balances


def position_layout(table: Table) -> PositionLayout | None:
    """None if no row is the header of positions."""
    for at, (line, header) in enumerate(table.head[:100]):
        body = table.head[at + 1 :]
        roles = columns_by_role(header, POSITION_WORDS)
        if not roles or any(map(is_stamp, header)):
            continue
        columns = _columns(header, body, roles)
        if _holds_positions(header, columns) and not _is_rate_list(body, columns):
            return PositionLayout(line, header, body, columns, {})
        wide = {code: at for at, cell in enumerate(header) if (code := currency_in(cell))}
        # `Account,USD` above a table is a detail of the export, not a header.
        first = body[0][1] if body else []
        if "book" in columns and any(is_number(cell_at(first, at)) for at in wide.values()):
            return PositionLayout(line, header, body, columns, wide)
    return None


def _columns(header: list[str], body: list[Row], roles: dict[str, list[int]]) -> dict[str, int]:
    def cells(column: int) -> list[str]:
        return [cell for _, row in body[:50] if (cell := cell_at(row, column))]

    # An empty column gives way to a filled one in the same role.
    columns = {role: next(filter(cells, found), found[0]) for role, found in roles.items()}
    dates = [
        at
        for at in roles.get("when", [])
        if any(is_stamp(cell) or (parse_count(cell) and len(cell) != 6) for cell in cells(at))
    ]
    if dates:
        columns["when"] = dates[0]
    # What a column holds says more than `Currency`, `Instrument` or `Type` does.
    if (
        "currency" in columns
        and "pair" not in columns
        and any(map(pair_in, cells(columns["currency"])))
    ):
        columns["pair"] = columns.pop("currency")
    if (
        "pair" in columns
        and "currency" not in columns
        and any(map(currency_in, cells(columns["pair"])))
    ):
        columns["currency"] = columns["pair"]
    if (
        "type" in columns
        and "side" not in columns
        and any(plain(cell) in SIDES for cell in cells(columns["type"]))
    ):
        columns["side"] = columns.pop("type")
    # Rates have a size, a volume or a value too, but no book and no side.
    if (
        "amount" not in columns
        and "size" in columns
        and ({"book", "side"} & columns.keys() or "when" not in columns)
    ):
        columns["amount"] = columns["size"]
    if "amount" not in columns and "currency" in columns:
        # `Balance in local currency`
        loose = [
            at for at, cell in enumerate(header) if plain(cell).startswith(("balance", "amount"))
        ]
        columns |= {"amount": loose[0]} if len(loose) == 1 else {}
    return columns


def _is_rate_list(body: list[Row], columns: dict[str, int]) -> bool:
    """A central bank's `Currency, Units, Rate` says that a rate is for 1 or for 100 units."""
    if {"book", "side", "pair"} & columns.keys() or not columns.keys() >= {"price", "amount"}:
        return False
    units = {cell_at(cells, columns["amount"]) for _, cells in body} - {""}
    return "1" in units and all(each.rstrip("0") == "1" for each in units)


def _holds_positions(header: list[str], columns: dict[str, int]) -> bool:
    if columns.keys() >= EXCHANGE:
        return True
    quoted = {"bid", "ask", "high", "low", "close"} & columns_by_role(header, RATE_WORDS).keys()
    if quoted and not {"book", "side"} & columns.keys():
        return False
    # A blotter that lacks a column is refused for that, and is never taken for rates.
    dealt = "side" in columns or ("book" in columns and "price" in columns)
    named = {"currency", "pair"} & columns.keys() or columns.keys() >= {"base", "counter"}
    sized = {"amount", "lots"} & columns.keys()
    return bool(
        (named and (sized or dealt)) or (sized and {"book", "side", "price"} & columns.keys())
    )
