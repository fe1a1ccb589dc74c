"""The one reader behind every command that takes files."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from streamproc.batch import Batch, Source
from streamproc.config import Config
from streamproc.errors import UsageError
from streamproc.files.configuration import ECB
from streamproc.files.ecb import ecb_messages
from streamproc.files.messages import Message, batches
from streamproc.market.calendar import Calendar


@dataclass(frozen=True)
class Reading:
    """What a file cannot say for itself, and where to report."""

    calendar: Calendar
    now_ms: int
    note: Callable[[str], None] = lambda text: None
    progress: Callable[[int], None] = lambda more_bytes: None


def read_files(names: Sequence[str], reading: Reading) -> list[Iterator[Message]]:
    """Streams to merge by time. The name `ecb` stands for the ECB's history."""
    for name in names:
        if name != ECB and not Path(name).exists():
            raise UsageError(f"cannot read {name}: no such file")
    return [
        ecb_messages(reading.calendar, reading.now_ms) if name == ECB else _lines(name, reading)
        for name in names
    ]


def read_history(config: Config, reading: Reading) -> list[Batch]:
    """The rates that `[model] history` names, oldest first."""
    streams = read_files(config.model.history, reading)
    return [batch for stream in streams for batch in batches(stream, reading.now_ms)]


def _lines(name: str, reading: Reading) -> Iterator[Message]:
    source = Source(name)
    with Path(name).open("rb") as file:
        for number, line in enumerate(file, start=1):
            reading.progress(len(line))
            if payload := line.strip():
                yield Message(source, number, payload)
