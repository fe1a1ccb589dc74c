"""Reading files on a terminal: a progress bar and notes, both on standard error."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from streamproc.cli.display import errors, printable
from streamproc.config import CalendarConfig
from streamproc.files.names import size_on_disk
from streamproc.files.options import ReadContext, ReadOptions
from streamproc.market.calendar import Calendar

_PROGRESS_STEP_BYTES = 1 << 18


def progress_bar() -> Progress:
    return Progress(
        TextColumn("{task.description}"),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=errors,
        transient=True,
        redirect_stdout=False,
        disable=not errors.is_terminal,
    )


@contextmanager
def reading_files(
    names: Sequence[str], calendar: CalendarConfig, options: ReadOptions | None = None
) -> Iterator[ReadContext]:
    total = sum(map(size_on_disk, names))
    bar = progress_bar()
    task, unshown = bar.add_task("", total=total or None), 0

    def progress(more_bytes: int) -> None:
        nonlocal unshown
        unshown += more_bytes
        if unshown >= _PROGRESS_STEP_BYTES:
            bar.advance(task, unshown)
            unshown = 0

    with bar:
        yield ReadContext(
            Calendar(calendar),
            time.time_ns() // 1_000_000,
            _note,
            progress,
            options or ReadOptions(),
        )


def _note(text: str) -> None:
    errors.print(printable(text))
