"""Tells an operator when a command may not have done what they meant."""

import asyncio
import difflib
from collections.abc import Callable, Collection
from contextlib import suppress

import msgspec

from streamproc.books.tree import is_under
from streamproc.cli.display import console, printable, record_line, warning_text
from streamproc.client.http import ClientError, Http
from streamproc.errors import DECODE_ERRORS
from streamproc.inputs.spelling import BookNames
from streamproc.limits.commands import NO_BOOK, UNKNOWN_BOOK
from streamproc.messages.commands import Command
from streamproc.messages.overview import Overview
from streamproc.messages.records import CommandRecord, Rejected

# Gives the names of the running system's books, or none if this user may not read them.
ListBooks = Callable[[], Collection[str]]


def books_at(url: str) -> list[str]:
    """Return the books of every partition, or none if they cannot be had."""
    with suppress(ClientError):
        return [book.book for book in Http(url).get("/v1/overview", Overview).books]
    return []


def advise_on_record(record: CommandRecord, list_books: ListBooks) -> None:
    """Print what the record's own line leaves out."""
    if record.command == "set_limit" and record.previous_threshold is None:
        console.print("That is a new limit. If you meant to change one, check the names.")
    if UNKNOWN_BOOK in record.warnings and (question := nearest_book(record.book, list_books())):
        console.print(warning_text(question))


def advise_on_refusal(book: str, detail: str, list_books: ListBooks) -> str:
    """Return why a command was refused, with the nearest book if its own does not exist."""
    question = nearest_book(book, list_books()) if NO_BOOK in detail else None
    return printable(f"{detail}. {question}" if question else detail)


def nearest_book(name: str, books: Collection[str]) -> str | None:
    """Return a question that names the book most like `name`, if any is."""
    # Opening a book opens its parents too, so they are not what was meant.
    others = sorted(book for book in books if not is_under(name, book))
    nearest = BookNames(others).like(name) or difflib.get_close_matches(name, others, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else None


def advise_through_kafka(command: Command, servers: str, prefix: str) -> None:
    """Wait a little for the outcome of a queued command, and print it if it needs a second look."""
    from streamproc.runtime.kafka.cluster import Kafka
    from streamproc.runtime.kafka.recent import await_message, recent_keys

    kafka = Kafka.from_environment(servers, prefix)
    topics = [kafka.topics.breaches, kafka.topics.dead_letters]

    def list_books() -> set[str]:
        return asyncio.run(recent_keys(kafka, kafka.topics.snapshots))

    found = asyncio.run(await_message(kafka, topics, lambda body: command.id.encode() in body))
    try:
        outcome = msgspec.json.decode(found or b"", type=CommandRecord | Rejected)
    except DECODE_ERRORS:
        console.print(warning_text("No outcome was seen, so its names have not been checked."))
        return
    if isinstance(outcome, Rejected):
        why = advise_on_refusal(command.book, outcome.detail, list_books)
        console.print(warning_text(f"It was refused: {why}"))
    else:
        console.print(record_line(outcome))
        advise_on_record(outcome, list_books)
