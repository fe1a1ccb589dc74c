"""Numbers as people and spreadsheets write them: `1.234,50`, `(1,000)`, `$5 000`, `12-`."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

from streamproc.files.options import DecimalMark
from streamproc.messages.currencies import CURRENCY_CODES

_MISSING = frozenset(
    {"", ".", "..", "...", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "n.a.", "#n/a", "#na"}
    | {"#n/a n/a", "#nv", "nd", "n/d", "nc", "nan", "null", "none", "nil", "<na>", "\\n"}
)
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_UNIT = re.compile(r"(?:US|[ACR])?[$€£¥₹₩₽₺]|(?<![A-Za-z])[A-Z]{3}(?![A-Za-z])")
_SHAPE = re.compile(r"([-+]?) ?([0-9.,][0-9.,' ]*?)([eE][-+]?[0-9]{1,3})? ?(-?)")
_BY_MARK = {
    mark: re.compile(
        # Groups of two are India's lakhs and crores.
        rf"([0-9]*|[1-9][0-9]{{0,2}}(?:[{group}' ][0-9]{{2,3}})*[{group}' ][0-9]{{3}})"
        rf"(?:[{point}]([0-9]*))?"
    )
    for mark, point, group in (("point", ".", ","), ("comma", ",", "."))
}


class Stored(str):
    """A number that a workbook holds as a number, so that its point is a decimal point."""

    __slots__ = ()


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def parse_number(cell: str, mark: DecimalMark) -> Decimal | None:
    """None if it is not a number under that decimal mark."""
    if isinstance(cell, Stored):
        return Decimal(cell)
    text = _UNIT.sub(_drop_unit, unicodedata.normalize("NFKC", cell).translate(_SIGNS)).strip()
    bracketed = text.startswith("(") and text.endswith(")")
    shape = _SHAPE.fullmatch(text[1:-1].strip() if bracketed else text)
    digits = shape and _BY_MARK[mark].fullmatch(shape[2])
    if not shape or not digits or not (digits[1] or digits[2]):
        return None
    minuses = bracketed + (shape[1] == "-") + (shape[4] == "-")
    if minuses > 1:
        return None
    whole = re.sub("[^0-9]", "", digits[1]) or "0"
    return Decimal(f"{'-' * minuses}{whole}.{digits[2] or ''}{shape[3] or ''}")


def is_number(cell: str) -> bool:
    return parse_number(cell, "point") is not None or parse_number(cell, "comma") is not None


def decimal_mark(cells: Iterable[str]) -> tuple[DecimalMark | None, str | None]:
    """The mark that most cells prove; or None, and a cell such as `1,234` that fits both."""
    lead, doubtful = 0, None
    for cell in cells:
        if "," in cell or "." in cell:
            point, comma = parse_number(cell, "point"), parse_number(cell, "comma")
            lead += (comma is None) - (point is None)
            if abs(lead) >= 50:
                break
            if point is not None and comma is not None and point != comma:
                doubtful = doubtful if doubtful and "," in doubtful else cell
    if lead:
        return "point" if lead > 0 else "comma", None
    return (None, doubtful) if doubtful else ("point", None)


def doubt_about(cell: str) -> str:
    point, comma = parse_number(cell, "point"), parse_number(cell, "comma")
    return f"{cell!r} could be {point} or {comma}: give --decimal point or --decimal comma"


def _drop_unit(unit: re.Match[str]) -> str:
    return "" if not unit[0].isalpha() or unit[0] in CURRENCY_CODES else unit[0]
