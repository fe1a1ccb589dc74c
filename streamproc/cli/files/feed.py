"""`streamproc feed`."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from streamproc.cli.display import errors
from streamproc.cli.files.reading import reading_files
from streamproc.cli.logs import start_logging
from streamproc.client.http import Http
from streamproc.client.kafka import KafkaLink
from streamproc.config import CalendarConfig
from streamproc.errors import UsageError
from streamproc.files.configuration import read_config
from streamproc.files.messages import merged
from streamproc.files.options import ReadOptions
from streamproc.files.reader import read_files
from streamproc.inputs.merge import Run
from streamproc.market.calendar import Calendar
from streamproc.runtime.topics import address, cut_short

Send = Callable[[list[bytes]], None]

_CHUNK_BYTES = 1 << 19
_PACE_S = 0.005
_PATIENCE_S = 60


def run_feed(
    files: list[str],
    *,
    url: str | None,
    kafka: str | None,
    prefix: str,
    speed: float,
    config_file: Path | None,
    options: ReadOptions,
) -> None:
    if url and kafka:  # what was typed beats what the environment holds
        url = None if url == os.environ.get("STREAMPROC_URL") else url
        kafka = None if kafka == os.environ.get("STREAMPROC_KAFKA") else kafka
    if bool(url) == bool(kafka):
        raise UsageError("give either --url or --kafka")
    start_logging()
    calendar = read_config(config_file).calendar if config_file else CalendarConfig()
    sent = 0
    with _sender(url, kafka, prefix) as send, reading_files(files, calendar, options) as reading:
        runs = merged(read_files(files, reading), reading.now_ms)
        started_s = time.monotonic()
        for due_s, payloads in _chunks(runs, reading.calendar, speed):
            time.sleep(max(0, started_s + due_s - time.monotonic()))
            send(payloads)
            sent += len(payloads)
    errors.print(f"Events sent: {sent:,}.")


def _chunks(
    runs: Iterable[Run], calendar: Calendar, speed: float
) -> Iterator[tuple[float, list[bytes]]]:
    """Messages to send together, and when. Pace is by trading time, so a weekend takes none."""
    chunk: list[bytes] = []
    size, due_s, first_ms = 0, 0.0, None
    for batch, start, stop in runs:
        times_ms = batch.columns.time[start:stop].tolist()
        for time_ms, payload in zip(times_ms, batch.payloads[start:stop], strict=True):
            row_due_s = due_s
            if speed and time_ms:
                trading_ms = calendar.trading_time(time_ms)
                first_ms = first_ms or trading_ms
                row_due_s = max(due_s, (trading_ms - first_ms) / 1000 / speed)
            if size > _CHUNK_BYTES or row_due_s > due_s + _PACE_S:
                yield due_s, chunk
                chunk, size, due_s = [], 0, row_due_s
            chunk.append(cut_short(payload))
            size += len(payload) + 16
    if chunk:
        yield due_s, chunk


@contextmanager
def _sender(url: str | None, kafka: str | None, prefix: str) -> Iterator[Send]:
    """It connects at once, before any time goes into reading files."""
    if kafka:
        with closing(KafkaLink(kafka, prefix)) as link:
            link.send([])
            yield lambda payloads: link.send([address(payload) for payload in payloads])
        return
    http = Http((url or "").removesuffix("/v1/events"))
    http.call("/openapi.json", "events")

    def send(payloads: list[bytes]) -> None:
        body = b"\n".join(payload.replace(b"\n", b" ") for payload in payloads)
        http.call("/v1/events", "events", body, patience_s=_PATIENCE_S)

    yield send
