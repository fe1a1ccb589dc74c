"""`streamproc read`."""

import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from streamproc.cli.display import errors, printable
from streamproc.cli.files.reading import reading_files
from streamproc.config import CalendarConfig
from streamproc.files.configuration import read_config
from streamproc.files.messages import Message, merged
from streamproc.files.options import ReadOptions
from streamproc.files.reader import read_files

_LINES_A_WRITE = 4096


def run_read(files: list[str], config_file: Path | None, options: ReadOptions) -> None:
    calendar = read_config(config_file).calendar if config_file else CalendarConfig()
    with reading_files(files, calendar, options) as reading:
        payloads = _payloads(read_files(files, reading), reading.now_ms)
        while lines := list(islice(payloads, _LINES_A_WRITE)):
            if sys.stdout.isatty() and errors.is_terminal:
                # Through the progress bar's own console, or the two would write over each other.
                errors.out("\n".join(printable(line.decode(errors="replace")) for line in lines))
            else:
                sys.stdout.buffer.write(b"\n".join(lines) + b"\n")
        sys.stdout.buffer.flush()


def _payloads(streams: list[Iterator[Message]], now_ms: int) -> Iterator[bytes]:
    if len(streams) == 1:
        return (message.payload for message in streams[0])
    runs = merged(streams, now_ms)
    return (payload for batch, start, stop in runs for payload in batch.payloads[start:stop])
