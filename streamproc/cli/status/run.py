"""`streamproc status` and `streamproc watch`."""

import sys
import time
from contextlib import suppress
from urllib.parse import quote

import msgspec
from rich.console import Group
from rich.live import Live
from rich.text import Text

from streamproc.cli.display import console, print_table
from streamproc.cli.status.view import Status, status_parts
from streamproc.client.http import ClientError, Http
from streamproc.errors import UsageError
from streamproc.messages.overview import Overview
from streamproc.messages.records import BookRecord, Snapshot, encode

_REFRESH_S = 1.0


def print_status(url: str, book: str | None, *, as_json: bool) -> None:
    status = _ask(url, book)
    if as_json:
        whole = msgspec.structs.asdict(status.overview) | {"records": status.records}
        print(encode(status.book or whole).decode())
    else:
        print_table(Group(*status_parts(status)))


def watch_status(url: str, book: str | None) -> None:
    if not sys.stdout.isatty():
        raise UsageError("watch needs a terminal: for a pipe or a file, use `streamproc status`")
    status, heard = _ask(url, book), time.strftime("%X")
    with (
        suppress(KeyboardInterrupt),
        Live(console=console, screen=True, auto_refresh=False) as live,
    ):
        banner = Text("Live. Ctrl-C stops.", "dim")
        while True:
            live.update(Group(banner, *status_parts(status, console.height - 1)), refresh=True)
            time.sleep(_REFRESH_S)
            try:
                status, heard = _ask(url, book), time.strftime("%X")
                banner = Text("Live. Ctrl-C stops.", "dim")
            except ClientError as error:
                if not error.is_passing:
                    raise
                banner = Text(f"DISCONNECTED: these figures are from {heard}. {error}", "bold red")


def _ask(url: str, book: str | None) -> Status:
    http = Http(url)
    overview: Overview = http.get("/v1/overview", Overview)
    records = msgspec.convert(http.get("/v1/breaches/latest", dict)["items"], list[BookRecord])
    if book is None:
        return Status(overview, records, None, url)
    if all(each.book != book for each in overview.books):
        raise UsageError(f"there is no book {book!r}")
    snapshot = http.get(f"/v1/books/{quote(book, safe='')}", Snapshot)
    return Status(overview, [record for record in records if record.book == book], snapshot, url)
