"""Books' doubts in sentences, with what to do about them."""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Protocol

from streamproc.books.tree import lineage_names
from streamproc.files.report import listed
from streamproc.messages.commands import Accept
from streamproc.messages.doubt_wording import DOUBTFUL_RATE, SUSPENSE, problem_of, wording_of
from streamproc.messages.doubts import Doubt
from streamproc.messages.fields import MAX_NAME_LENGTH
from streamproc.messages.records import Snapshot, encode

# It stands for what the operator must fill in.
BLANK = "…"

_DOUBTS_SHOWN = 50  # of each kind
_BOOKS_SHOWN = 5


class Doubted(Protocol):
    """A book's figures that come with its doubts, such as a snapshot."""

    book: str
    doubts: list[Doubt]
    suspense: float


def doubt_lines(books: Sequence[Doubted], currency: str) -> Iterator[str]:
    """Yield what is in doubt in these books, and what is in suspense. They hold users' text."""
    for _, holders in _holders_by_kind(books):
        yield from _problems(holders)
    yield from _suspense_lines(books, currency)


def advice_lines(books: Sequence[Doubted], currency: str, url: str | None) -> Iterator[str]:
    """Yield the same as `doubt_lines`, with each kind's remedy and the way to accept each doubt.

    `url` is the server that the books are on. With None they come from files.
    """
    for kind, holders in _holders_by_kind(books):
        yield from _problems(holders)
        yield f"  {wording_of(kind).remedy}"
        if not url:
            yield "  To accept, add each event at the end of a JSON Lines file:"
        # A doubt that several books share must be accepted in each.
        places = [(book, doubt.about) for doubt, names in holders for book in names]
        for book, about in places[:_DOUBTS_SHOWN]:
            way = _accept_command(book, about, url) if url else _accept_event(book, about)
            yield f"    {way}"
        if len(places) > _DOUBTS_SHOWN:
            yield f"    And {len(places) - _DOUBTS_SHOWN:,} more like these."
    yield from _suspense_lines(books, currency)


def rate_advice_lines(books: Sequence[Snapshot]) -> Iterator[str]:
    """Yield what to do, if any book holds a rate that is stale or has a jump waiting."""
    if currencies := sorted({name for book in books for name in (*book.stale, *book.suspect)}):
        yield DOUBTFUL_RATE.format(currencies=", ".join(currencies))


def lowest_books(names: Iterable[str]) -> list[str]:
    """Return the books that have none of the others below them: a parent only inherits."""
    books = set(names)
    ancestors = {name for book in books for name in lineage_names(book) if name != book}
    return sorted(books - ancestors)


def _holders_by_kind(
    books: Sequence[Doubted],
) -> Iterator[tuple[str, list[tuple[Doubt, list[str]]]]]:
    """Yield each kind with its doubts, and each doubt with the lowest books that hold it."""
    holders: dict[Doubt, list[str]] = {}
    for book in books:
        for doubt in book.doubts:
            holders.setdefault(doubt, []).append(book.book)
    by_kind = attrgetter("kind")
    for kind, doubts in groupby(sorted(holders, key=by_kind), key=by_kind):
        yield kind, [(doubt, lowest_books(holders[doubt])) for doubt in doubts]


def _problems(holders: list[tuple[Doubt, list[str]]]) -> Iterator[str]:
    for doubt, names in holders[:_DOUBTS_SHOWN]:
        yield f"DOUBT in {listed(names, _BOOKS_SHOWN)}: {problem_of(doubt)}"
    if len(holders) > _DOUBTS_SHOWN:
        yield f"And at least {len(holders) - _DOUBTS_SHOWN:,} more of that kind."


def _suspense_lines(books: Sequence[Doubted], currency: str) -> Iterator[str]:
    for book in books:
        if book.suspense:
            amount = f"{round(book.suspense):,} {currency}"
            yield f"In {book.book}, {SUSPENSE.format(amount=amount)}"


def _accept_command(book: str, about: str, url: str) -> str:
    """Return the shell command that accepts a doubt. `static/doubts.js` makes the same one."""
    names = f"{_shell_word(book)} {_shell_word(about)}"
    options = f"--url {_shell_word(url)} --reason '{BLANK}'"
    if book.startswith("-") or about.startswith("-"):
        return f"streamproc limits accept {options} -- {names}"
    return f"streamproc limits accept {names} {options}"


def _accept_event(book: str, about: str) -> str:
    accept_id = f"accept-{about}"[:MAX_NAME_LENGTH]
    return encode(Accept(id=accept_id, book=book, about=about, by=BLANK, reason=BLANK)).decode()


def _shell_word(text: str) -> str:
    """Quote users' text for a shell. What cannot be shown is written as bytes, as Bash reads it."""
    if text.isprintable():
        return shlex.quote(text)
    escapes = "".join(f"\\x{byte:02x}" for byte in text.encode())
    return f"$'{escapes}'"
