"""`streamproc feed`."""

import asyncio
import os
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from contextlib import asynccontextmanager
from pathlib import Path

import aiohttp

from streamproc.cli.display import errors, printable
from streamproc.cli.logs import start_logging
from streamproc.cli.reading import reading_files
from streamproc.config import CalendarConfig
from streamproc.errors import ServiceError, UsageError
from streamproc.events import MAX_MESSAGE_BYTES
from streamproc.files.configuration import read_config
from streamproc.files.messages import merged
from streamproc.files.options import ReadOptions
from streamproc.files.reader import read_files
from streamproc.market.calendar import Calendar
from streamproc.merge import Run
from streamproc.runtime.connections import one_line, setting
from streamproc.runtime.kafka_client import Kafka
from streamproc.runtime.topics import address

Send = Callable[[list[bytes]], Awaitable[None]]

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

    async def feed() -> int:
        sent = 0
        with reading_files(files, calendar, options) as reading:
            runs = merged(read_files(files, reading), reading.now_ms)
            async with _to_kafka(kafka, prefix) if kafka else _to_url(url or "") as send:
                started_s = time.monotonic()
                for due_s, payloads in _chunks(runs, reading.calendar, speed):
                    await asyncio.sleep(started_s + due_s - time.monotonic())
                    await send(payloads)
                    sent += len(payloads)
        return sent

    errors.print(f"Events sent: {asyncio.run(feed()):,}.")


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
            chunk.append(payload[: MAX_MESSAGE_BYTES + 1])
            size += len(payload) + 16
    if chunk:
        yield due_s, chunk


@asynccontextmanager
async def _to_kafka(servers: str, prefix: str) -> AsyncIterator[Send]:
    kafka = Kafka.from_environment(servers, prefix)
    counts = await kafka.require_topics([kafka.topics.ticks, kafka.topics.changes])
    async with kafka.writer(counts[kafka.topics.changes]) as writer:

        async def send(payloads: list[bytes]) -> None:
            try:
                async with asyncio.timeout(_PATIENCE_S):
                    await writer.append([address(payload) for payload in payloads])
            except TimeoutError:
                raise ServiceError(f"Kafka at {kafka.servers} has stopped answering") from None

        yield send


@asynccontextmanager
async def _to_url(url: str) -> AsyncIterator[Send]:
    url = (url if "://" in url else f"http://{url}").rstrip("/").removesuffix("/v1/events")
    shown = url.rpartition("@")[2]
    headers = {"Content-Type": "application/x-ndjson"}
    if tokens := (setting("EVENTS_TOKEN") or "").replace(",", " ").split():
        headers["Authorization"] = f"Bearer {tokens[0]}"
    async with aiohttp.ClientSession(headers=headers) as session:

        async def call(method: str, path: str, body: bytes | None = None) -> tuple[int, str]:
            try:
                async with session.request(method, url + path, data=body) as reply:
                    return reply.status, await reply.text(errors="replace")
            except (aiohttp.ClientError, TimeoutError, ValueError) as error:
                reason = one_line(error) if shown == url else type(error).__name__
                raise ServiceError(f"cannot reach {shown}: {reason}") from None

        async def send(payloads: list[bytes]) -> None:
            body = b"\n".join(payload.replace(b"\n", b" ") for payload in payloads)
            give_up_s = time.monotonic() + _PATIENCE_S
            while (reply := await call("POST", "/v1/events", body))[0] != 202:
                status, text = reply
                if status not in (429, 503) or time.monotonic() > give_up_s:
                    raise ServiceError(f"{shown} answered {status}: {printable(text[:300])}")
                await asyncio.sleep(0.5)

        await call("GET", "/healthz")  # before any time goes into reading files
        yield send
