"""Tables, and the files that they go into. Users' text is escaped here and nowhere else."""

import csv
from base64 import b64encode
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import NamedTuple

import msgspec

from streamproc.errors import UsageError
from streamproc.files.csv_text import csv_text

_HEAD = """<!doctype html>
<html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2128; max-width: 1150px;
       margin: 2em auto; padding: 0 1em; background: #fff }
h2 { margin-top: 1.8em; font-size: 1.15em; overflow-wrap: anywhere }
div { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: .25em .7em; border-bottom: 1px solid #dde1e6; text-align: right }
td { white-space: nowrap } th { vertical-align: bottom } .name { text-align: left }
img { max-width: 100% }
</style>
"""


class Table(NamedTuple):
    """Cells as people read them. The first `names` columns are text, and the rest figures."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    names: int = 1
    legend: str = ""


class Plot(NamedTuple):
    title: str
    png: bytes


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise UsageError(f"cannot write {error.filename or folder}: {error.strerror}") from None


def write_json(path: Path, document: object) -> None:
    path.write_bytes(msgspec.json.format(msgspec.json.encode(document)) + b"\n")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    # The byte-order mark tells Excel that names are UTF-8.
    with path.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        for row in rows:
            writer.writerow([csv_text(cell) if isinstance(cell, str) else cell for cell in row])


def write_page(path: Path, title: str, parts: Iterable[str | Table | Plot]) -> None:
    """One file that loads nothing else. A string is a paragraph."""
    heading = f"<title>{escape(title)}</title>\n<h1>{escape(title)}</h1>"
    html = "\n".join([_HEAD + heading, *map(_html, parts), "</html>\n"])
    path.write_text(html, encoding="utf-8", errors="replace")


def _html(part: str | Table | Plot) -> str:
    if isinstance(part, str):
        return f"<p>{escape(part)}</p>"
    title = escape(part.title)
    if isinstance(part, Plot):
        source = f"data:image/png;base64,{b64encode(part.png).decode()}"
        return f'<h2>{title}</h2>\n<img alt="{title}" src="{source}">'
    rows = [
        _row("th", part.header, part.names),
        *(_row("td", row, part.names) for row in part.rows),
    ]
    table = "\n".join(["<div><table>", *rows, "</table></div>"])
    return f"<h2>{title}</h2>\n{table}\n{_html(part.legend) if part.legend else ''}"


def _row(tag: str, cells: Sequence[str], names: int) -> str:
    starts = [f'<{tag} class="name">'] * names + [f"<{tag}>"] * (len(cells) - names)
    pairs = zip(starts, cells, strict=True)
    return f"<tr>{''.join(f'{start}{escape(cell)}</{tag}>' for start, cell in pairs)}</tr>"
