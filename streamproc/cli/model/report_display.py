"""A report's tables on a terminal, or the report as JSON."""

import sys

from rich import box
from rich.table import Table as RichTable
from rich.text import Text

from streamproc.cli.display import console, printable
from streamproc.messages.records import encode
from streamproc.validation.page import Table


def print_json(document: object) -> None:
    sys.stdout.buffer.write(encode(document) + b"\n")
    sys.stdout.buffer.flush()


def print_table(table: Table) -> None:
    shown = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for at, name in enumerate(table.header):
        shown.add_column(name, justify="left" if at < table.names else "right", no_wrap=True)
    for row in table.rows:
        shown.add_row(*(Text(printable(cell)) for cell in row))
    # A cut figure is a wrong one, so the table may be wider than the terminal.
    shown.width = console.measure(shown, options=console.options.update_width(10_000)).maximum
    console.print(printable(table.title), style="bold")
    console.print(shown, width=shown.width, crop=False, soft_wrap=False)
    if table.legend:
        console.print(f"{table.legend}\n")
