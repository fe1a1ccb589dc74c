"""`streamproc limits`."""

import getpass
import re
import time
import uuid
from contextlib import closing
from functools import partial
from typing import Any

import msgspec
from rich.text import Text

from streamproc.books.tree import is_under
from streamproc.cli.display import (
    console,
    marked_money,
    money,
    plain_table,
    print_table,
    printable,
    record_line,
    status_text,
    warning_text,
)
from streamproc.cli.doubts import BLANK, doubt_lines
from streamproc.cli.limits.outcome import (
    advise_on_record,
    advise_on_refusal,
    advise_through_kafka,
    books_at,
)
from streamproc.cli.options import DEFAULT_URL
from streamproc.client.http import ClientError, Http
from streamproc.config import Duration
from streamproc.errors import Refusal, UsageError
from streamproc.inputs.commands import normalise_command
from streamproc.limits.summary import is_in_doubt, limits_to_show
from streamproc.messages.commands import Command, RaiseLimit, SetLimit
from streamproc.messages.fields import root_of
from streamproc.messages.records import CommandRecord, Snapshot, encode


def give_command(fields: dict[str, Any], url: str | None, kafka: str | None, prefix: str) -> None:
    command = _command(fields)
    if kafka and not url:
        _give_through_kafka(command, kafka, prefix)
    else:
        _give_over_http(command, url or DEFAULT_URL)


def _give_through_kafka(command: Command, servers: str, prefix: str) -> None:
    from streamproc.cli.logs import start_logging
    from streamproc.client.kafka import KafkaLink
    from streamproc.runtime.topics import Addressed

    start_logging()
    with closing(KafkaLink(servers, prefix)) as link:
        link.send([Addressed("commands", root_of(command.book), encode(command))])
    _say_queued(command)
    if isinstance(command, SetLimit | RaiseLimit):
        advise_through_kafka(command, servers, prefix)


def _give_over_http(command: Command, url: str) -> None:
    list_books = partial(books_at, url)
    try:
        status, answer = Http(url).call("/v1/commands", "limits", encode(command))
    except ClientError as error:
        if error.status not in (400, 422):
            raise
        raise UsageError(advise_on_refusal(command.book, str(error), list_books)) from None
    if status == 200:
        record = msgspec.json.decode(answer, type=CommandRecord)
        console.print(record_line(record))
        advise_on_record(record, list_books)
    else:
        _say_queued(command)


def _say_queued(command: Command) -> None:
    console.print(f"Queued as {command.id}. `streamproc limits audit` lists it once it is done.")


def accept_doubts(
    abouts: list[str], fields: dict[str, Any], url: str | None, kafka: str | None, prefix: str
) -> None:
    """Give one `accept` for each doubt. One that is refused does not stop the others."""
    if fields["reason"] == BLANK:
        raise UsageError(f"--reason: in place of {BLANK}, say why the figures are right")
    refusals = []
    for about in dict.fromkeys(abouts):
        try:
            give_command(fields | {"type": "accept", "about": about}, url, kafka, prefix)
        except UsageError as error:
            refusals.append(printable(f"{about!r} was not accepted: {error}"))
    if refusals:
        raise UsageError("\n  ".join(refusals))


def show_limits(url: str, under: str | None) -> None:
    table = plain_table("Book", "Limit", "Status", ">Value", ">Threshold", "Set by")
    books: list[Snapshot] = Http(url).get("/v1/books", list[Snapshot])
    books = [book for book in books if not under or is_under(book.book, under)]
    if under and not books:
        raise UsageError(f"there is no book {under!r}")
    for book in books:
        for name, limit in limits_to_show(book).items():
            seen = f" (seen by {printable(limit.acknowledged_by)})" if limit.acknowledged_by else ""
            source = (limit.set_by or "configuration") + (
                f" until {limit.until}" if limit.until else ""
            )
            table.add_row(
                Text(printable(book.book)),
                name,
                status_text(limit.status) + seen,
                marked_money(limit.value, in_doubt=is_in_doubt(book)),
                money(limit.threshold),
                Text(printable(source)),
            )
    print_table(table)
    if books:
        for line in doubt_lines(books, books[0].currency):
            console.print(warning_text(line))


def show_audit(url: str, *, as_json: bool) -> None:
    http, cursor = Http(url), ""
    while (page := http.get(f"/v1/audit?after={cursor}", dict))["items"]:
        cursor = page["next"]
        for record in msgspec.convert(page["items"], list[CommandRecord]):
            if as_json:
                print(encode(record).decode())
            else:  # when it was given matters more here than where the rates had got to
                console.print(record_line(msgspec.structs.replace(record, ts=record.received)))


def _command(fields: dict[str, Any]) -> Command:
    fields |= {"id": uuid.uuid4().hex, "by": fields["by"] or getpass.getuser()}
    if re.fullmatch(r"[0-9.]+[smhd]", fields.get("until", "")):
        fields["until"] = time.time_ns() // 1_000_000 + Duration.parse(fields["until"])
    try:
        command: Command = msgspec.convert(fields, Command)
        normalise_command(command)
    except (msgspec.ValidationError, Refusal) as error:
        raise UsageError(str(error).replace("`$.", "`")) from None
    return command
