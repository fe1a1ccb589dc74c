"""The names and numbers in messages, with their bounds."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import Annotated

from msgspec import Meta

from streamproc.errors import Refusal

MAX_MESSAGE_BYTES = 262_144
MAX_NAME_LENGTH = 200
MAX_TREE_DEPTH = 10
MAX_AMOUNT = Decimal("1e18")
MAX_DECIMAL_PLACES = 30
MIN_PRICE, MAX_PRICE = 1e-12, 1e12

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_DECIMAL = r"^[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?$"

QuotedPrice = float | Annotated[str, Meta(pattern=_DECIMAL)]
Exact = Annotated[Decimal, Meta(extra_json_schema={"pattern": _DECIMAL})]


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


def check_id(message_id: str) -> None:
    """Refuse an id that no position change may have."""
    if len(message_id) > MAX_NAME_LENGTH:
        raise Refusal("too_large", f"an id has at most {MAX_NAME_LENGTH} characters")
    if _CONTROL.search(message_id):
        raise Refusal("malformed", f"`id` {message_id!r} has a control character")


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
