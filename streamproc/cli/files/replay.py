"""`streamproc replay`."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path

from streamproc.cli.display import console, errors, print_books, printable, record_line
from streamproc.cli.files.reading import reading_files
from streamproc.engine import Engine
from streamproc.files.configuration import read_config
from streamproc.files.messages import merged
from streamproc.files.options import ReadOptions
from streamproc.files.reader import read_files, read_history
from streamproc.inputs.configuration_watch import ConfigurationWatch
from streamproc.inputs.merge import Run
from streamproc.inputs.unknown_fields import UnknownFieldLog
from streamproc.limits.summary import is_in_doubt
from streamproc.messages.records import LimitRecord, Misrouted, Output, Rejected, Snapshot, encode


def run_replay(
    files: list[str], config_file: Path, *, as_json: bool, day_snapshots: bool, options: ReadOptions
) -> None:
    config = read_config(config_file)
    counts: Counter[str] = Counter()
    book_width = max(map(len, config.books), default=0)
    write = _write_json if as_json else partial(_show, book_width=book_width)
    with reading_files(files, config.calendar, options) as reading:
        streams = read_files(files, reading)
        engine = Engine(config, history=read_history(config, reading), day_snapshots=day_snapshots)
        for outputs in engine.replay(_noting_unknown_fields(merged(streams, reading.now_ms))):
            counts.update(map(_kind, outputs))
            write(outputs)
        snapshots = engine.snapshots()
        write(snapshots)
    in_doubt = sum(map(is_in_doubt, snapshots))
    warn_of_configuration(engine)
    errors.print(
        f"Events: {engine.version:,}. Breaches: {counts['breach']:,}. "
        f"Warnings: {counts['warning']:,}. Rejected: {counts['rejected']:,}."
        + (f" Books in doubt: {in_doubt:,}." if in_doubt else "")
    )


def warn_of_configuration(engine: Engine) -> None:
    """Print what the configuration seems to misname, now that the engine has had every event."""
    watch = ConfigurationWatch(engine.config)
    for _ in watch.look([engine]):
        pass
    empty_suspects = [book for book in watch.suspects if not engine.has_positions(book)]
    for warning in watch.warnings(empty_suspects):
        _warn(warning)


def _noting_unknown_fields(runs: Iterable[Run]) -> Iterator[Run]:
    unknown_fields = UnknownFieldLog(_warn)
    for run in runs:
        if run.start == 0:
            for field in run.batch.unknown_fields:
                unknown_fields.note(field)
        yield run


def _warn(warning: str) -> None:
    errors.print(printable(f"Warning: {warning}"))


def _write_json(outputs: Sequence[Output]) -> None:
    sys.stdout.buffer.write(b"".join(encode(each) + b"\n" for each in outputs))
    sys.stdout.buffer.flush()


def _kind(output: Output) -> str:
    if isinstance(output, LimitRecord):
        return output.status
    return "rejected" if isinstance(output, Rejected) else "other"


def _show(outputs: Sequence[Output], book_width: int) -> None:
    def day(output: Output) -> str | None:
        return output.trading_day if isinstance(output, Snapshot) else None

    for _, group in groupby(outputs, key=day):
        snapshots = []
        for output in group:
            if isinstance(output, Snapshot):
                snapshots.append(output)
            elif not isinstance(output, Misrouted):
                console.print(record_line(output, book_width))
        if snapshots:
            console.print()
            print_books(snapshots)
