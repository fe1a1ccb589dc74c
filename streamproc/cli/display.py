"""Records and snapshots for people to read."""

from collections.abc import Iterable

from rich import box
from rich.console import Console, RenderableType
from rich.segment import Segments
from rich.table import Table
from rich.text import Text

from streamproc.limits.registry import condition_named
from streamproc.limits.summary import summarise
from streamproc.messages.overview import BookSummary
from streamproc.messages.records import (
    BookRecord,
    CommandRecord,
    LimitRecord,
    Rejected,
    Snapshot,
    StateRecord,
)

# Names and reasons are users' text: with markup on, "[red]" in one would be obeyed.
console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
errors = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)

_COLOURS = {
    "ok": "green",
    "active": "green",
    "warning": "yellow",
    "reduce_only": "yellow",
    "breach": "bold red",
    "close_only": "bold red",
    "halted": "bold red",
}


def printable(text: str) -> str:
    """Users' text with nothing in it that a terminal would act on."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def money(amount: float) -> str:
    return f"{round(amount):,}"


def record_line(record: BookRecord | Rejected, book_width: int = 0) -> Text:
    if isinstance(record, Rejected):
        cause = record.cause
        place = f"{cause.file}:{cause.line}" if cause.file else f"{cause.topic}@{cause.offset}"
        what = printable(f"  {place}  {record.reason}: {record.detail}")
        return Text.assemble(" " * 21, ("rejected", "magenta"), what)
    when = (record.ts[:19].replace("T", " ") + "  ", "dim")
    book = f"  {printable(record.book):<{book_width}}  "
    if isinstance(record, CommandRecord):
        return Text.assemble(when, ("command ", "cyan"), book, _command(record))
    if isinstance(record, StateRecord):
        state = (record.trading_state, _COLOURS[record.trading_state])
        return Text.assemble(when, "state   ", book, f"{record.previous} -> ", state)
    label = record.status.upper() if record.status == "breach" else record.status
    status = (f"{label:<8}", _COLOURS[record.status])
    return Text.assemble(when, status, book, f"{record.limit:<14}  {_reading(record)}")


def status_text(status: str) -> Text:
    return Text.assemble((status, _COLOURS[status]))


def limit_text(book: BookSummary) -> Text:
    if book.limit is None:
        return Text("none", "dim")
    used = "" if book.utilisation is None else f" {book.utilisation:.0%}"
    status = "" if book.status == "ok" else f" {book.status}"
    return Text(f"{book.limit}{used}{status}", _COLOURS[book.status])


def plain_table(*headings: str) -> Table:
    """A heading that starts with ">" is for figures, and is set to the right."""
    table = Table(title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False)
    for name in headings:
        table.add_column(
            name.lstrip(">"), justify="right" if name[0] == ">" else "left", no_wrap=True
        )
    return table


def print_table(table: RenderableType) -> None:
    """At its full width, since a figure that is cut short is a wrong one."""
    options = console.options.update_width(10_000)
    console.print(Segments(console.render(table, options)), crop=False)


def books_table(snapshots: Iterable[Snapshot]) -> Table:
    books = sorted(snapshots, key=lambda each: each.book.split("/"))
    title = f"Trading day {books[0].trading_day}, in {books[0].currency}" if books else "No books"
    table = plain_table("Book", "State", ">VaR", ">CVaR", ">Day P&L", ">Month P&L", "Nearest limit")
    table.title = title
    for book in books:
        state = status_text(book.trading_state)
        figures = map(money, (book.var, book.cvar, book.pnl["day"], book.pnl["month"]))
        table.add_row(Text(printable(book.book)), state, *figures, limit_text(summarise(book)))
    return table


def print_books(snapshots: list[Snapshot]) -> None:
    """The table, and then what its figures lack."""
    print_table(books_table(snapshots))
    for field, meaning in (
        ("unpriced", "No rate, so left out of value and VaR"),
        ("stale", "Stale rates"),
        ("warming_up", "Too little history, so at warmup_volatility (see [model] history)"),
    ):
        if names := sorted({name for book in snapshots for name in getattr(book, field)}):
            console.print(f"{meaning}: {', '.join(names)}")


def _command(record: CommandRecord) -> str:
    words = [record.command, record.limit]
    if record.threshold is not None:
        was = record.previous_threshold
        words += [None if was is None else f"from {money(was)}", f"to {money(record.threshold)}"]
    words += [record.until and f"until {record.until}", f"by {record.by}: {record.reason}"]
    return printable(" ".join(filter(None, words)))


def _reading(record: LimitRecord) -> str:
    if condition := condition_named(record.limit):
        return condition.sentences[record.status]
    used = "" if record.utilisation is None else f" ({record.utilisation:.0%})"
    return f"{money(record.value)} of {money(record.threshold)} {record.currency}{used}"
