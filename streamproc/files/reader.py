"""The one reader behind every command that takes files."""

import heapq
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

from streamproc.batch import Batch, Source
from streamproc.config import Config
from streamproc.errors import UsageError
from streamproc.events import Quote, Tick
from streamproc.files import plain_csv
from streamproc.files.configuration import ECB
from streamproc.files.ecb import ecb_messages
from streamproc.files.messages import Message, batches
from streamproc.files.options import Reading
from streamproc.records import encode

__all__ = ["Reading", "read_files", "read_history"]


def read_files(names: Sequence[str], reading: Reading) -> list[Iterator[Message]]:
    """Streams to merge by time. The name `ecb` stands for the ECB's history."""
    streams, rates = [], []
    for name in names:
        if name == ECB:
            streams.append(ecb_messages(reading.calendar, reading.now_ms))
            continue
        if not Path(name).exists():
            raise UsageError(f"cannot read {name}: no such file")
        for path in sorted(Path(name).glob("*")) if Path(name).is_dir() else [Path(name)]:
            if path.suffix in (".jsonl", ".json"):
                streams.append(_lines(str(path), reading))
            elif rows := plain_csv.table_rows(plain_csv.read_text(path)):
                if "amount" in rows[0][1]:
                    streams.append(plain_csv.positions(path, rows, reading))
                else:
                    rates.append(plain_csv.rates(path, rows, reading))
    return [_together(heapq.merge(*rates, key=lambda rate: rate[0])), *streams]


def _together(rates: Iterator[plain_csv.Rate]) -> Iterator[Message]:
    for time_ms, group in groupby(rates, key=lambda rate: rate[0]):
        messages: list[tuple[Source, int, dict[str, Quote]]] = []
        for _, source, line, quote in group:
            if not messages or quote.pair in messages[-1][2]:
                messages.append((source, line, {}))
            messages[-1][2][quote.pair] = quote
        for source, line, quotes in messages:
            yield Message(source, line, encode(Tick(time_ms, quotes=list(quotes.values()))))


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
