"""`streamproc status` and `streamproc watch`: the options."""

from typing import Annotated

import typer
from typer import Argument, Option

from streamproc.cli.options import DEFAULT_URL, URL

app = typer.Typer()

Book = Annotated[
    str | None, Argument(metavar="[BOOK]", help="Show this book's limits, components and hedge.")
]
Url = Annotated[str, URL]


@app.command()
def status(
    book: Book = None,
    url: Url = DEFAULT_URL,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Print a running system's books, worst first, with its rates and latest breaches."""
    from streamproc.cli.status.run import print_status

    print_status(url, book, as_json=as_json)


@app.command()
def watch(book: Book = None, url: Url = DEFAULT_URL) -> None:
    """Show the same as status, live, until Ctrl-C."""
    from streamproc.cli.status.run import watch_status

    watch_status(url, book)
