"""What `serve`, `worker` and `demo` share: start, run, and stop on a signal."""

import asyncio
import gc
import logging
import signal
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamproc.config import Config
from streamproc.engine import compile_loop
from streamproc.errors import ServiceError, UsageError
from streamproc.files.options import ReadContext
from streamproc.files.reader import read_history
from streamproc.market.calendar import Calendar
from streamproc.messages.batch import Batch
from streamproc.runtime.advertising import Advertisement, advertisement, usable_or_none
from streamproc.runtime.configuration_warnings import watch_configuration
from streamproc.runtime.findings import act_on
from streamproc.runtime.fitness_watch import require_fit, watch_redis
from streamproc.runtime.kafka.cluster import Kafka
from streamproc.runtime.kafka.transport import kafka_transport
from streamproc.runtime.redis.checkpoint_file import CheckpointFile, checkpoint_path
from streamproc.runtime.redis.connections import connect_redis
from streamproc.runtime.redis.local_server import local_redis
from streamproc.runtime.redis.store import Store
from streamproc.runtime.redis.streams import StreamsTransport
from streamproc.runtime.redis.trends import sample_trends
from streamproc.runtime.shards.loop import ShardLoop, wall_ms
from streamproc.runtime.tasks import run_together
from streamproc.runtime.topics import Topics
from streamproc.runtime.transport import Transport
from streamproc.runtime.webhooks import Webhook
from streamproc.web.app import serving
from streamproc.web.gate import Gate

log = logging.getLogger(__name__)

_STOP_WAIT_S = 10

# Runs beside the service, given its loop and its URL. The service stops when this returns.
Companion = Callable[[ShardLoop, str], Coroutine[Any, Any, None]]


@dataclass(frozen=True)
class Servers:
    """Where state and inputs live. With no Kafka, inputs are in Redis too."""

    redis_url: str | None = None
    data: Path | None = None
    kafka: Kafka | None = None
    prefix: str = ""

    @classmethod
    def of(cls, redis: str | None, data: Path | None, kafka: str | None, prefix: str) -> "Servers":
        if redis is None and (kafka or data is None):
            folder = "" if kafka else ", or --data DIR to keep state in that folder"
            raise UsageError(f"give --redis URL{folder}")
        Topics.under(prefix)  # checks it
        return cls(redis, data, Kafka.from_environment(kafka, prefix) if kafka else None, prefix)

    @asynccontextmanager
    async def open(
        self, config: Config | None = None, *, visit: bool = False
    ) -> AsyncIterator[tuple[Store, Transport]]:
        service = (config or Config("EUR")).service
        async with AsyncExitStack() as stack:
            url = self.redis_url
            if url is None:
                assert self.data is not None
                url = await stack.enter_async_context(local_redis(self.data, visit=visit))
            redis = await stack.enter_async_context(connect_redis(url, own=not self.redis_url))
            store = Store(redis, self.prefix, service.breach_history, is_private=not self.redis_url)
            if self.kafka:
                yield store, await stack.enter_async_context(kafka_transport(self.kafka))
            else:
                yield store, StreamsTransport(store, service.input_backlog_mb)

    def checkpoint_file(
        self, store: Store, transport: Transport, config_file: Path | None
    ) -> CheckpointFile | None:
        """Return the checkpoint of `serve`. Workers have theirs in Kafka."""
        path = None if self.kafka else checkpoint_path(store, self.data, config_file)
        return CheckpointFile(path, store, transport) if path else None

    async def advertisement(
        self, store: Store | None, host: str, port: int, given: str | None
    ) -> Advertisement:
        """Return the URL at which others are to reach a process that uses these servers."""
        brokers = self.kafka.addresses if self.kafka else []
        hosts = [address.rpartition(":")[0].strip("[]") for address in brokers]
        if store and (name := store.redis.connection_pool.connection_kwargs.get("host")):
            hosts.append(name)
        return await asyncio.to_thread(advertisement, host, port, given, hosts)


async def run_service(
    config: Config,
    servers: Servers,
    host: str,
    port: int,
    companion: Companion | None = None,
    advertise: str | None = None,
    config_file: Path | None = None,
) -> None:
    gate, stop = Gate.from_environment(host), asyncio.Event()
    advertise = usable_or_none(advertise)
    webhooks = [Webhook.from_environment(*each) for each in config.webhooks.items()]
    for each in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(each, stop.set)

    def history() -> list[Batch]:
        return read_history(config, ReadContext(Calendar(config.calendar), wall_ms(), log.info))

    async with servers.open(config) as (store, transport):
        warnings = await require_fit(store, transport)
        checkpoint = servers.checkpoint_file(store, transport, config_file)
        if checkpoint:
            await checkpoint.check()
        await store.check_layout(transport.name, transport.shards)
        loop = ShardLoop(config, store, transport, history)
        compile_loop()
        async with serving(loop, gate, host, port) as url, _keeping_up(checkpoint):
            bound_port = int(url.rpartition(":")[2])
            advertised = await servers.advertisement(store, host, bound_port, advertise)
            store.own_url = advertised.url
            deliveries = [await webhook.start(loop) for webhook in webhooks]
            log.info("Listening on %s", url)
            if transport.shared:
                log.info("Advertising %s to the other workers", advertised.url)
                act_on(advertised.findings)
            _tune_python()
            with loop.watchdog.watching():
                until = run_together(stop.wait(), *([companion(loop, url)] if companion else []))
                work = (loop.run(), transport.read(loop), sample_trends(loop), *deliveries)
                watches = (watch_configuration(loop), watch_redis(store, transport, warnings))
                await run_together(*work, *watches, _stop_after(until, loop))
    log.info("Stopped")


@asynccontextmanager
async def _keeping_up(checkpoint: CheckpointFile | None) -> AsyncIterator[None]:
    """Keep the checkpoint up to date, from the first moment to the last commit."""
    if checkpoint is None:
        yield
        return
    await checkpoint.update()
    updating = asyncio.create_task(checkpoint.keep_up())
    try:
        yield
    finally:
        updating.cancel()
        await asyncio.gather(updating, return_exceptions=True)
    await checkpoint.update()


def _tune_python() -> None:
    # What start-up has loaded stays for good, and a batch's objects die young with no help.
    gc.freeze()
    gc.set_threshold(50_000, 10, 100)


async def _stop_after(until: Coroutine[Any, Any, None], loop: ShardLoop) -> None:
    await until
    loop.stop()
    await asyncio.sleep(_STOP_WAIT_S)
    raise ServiceError(f"stopped before the last commit, which is safe: {loop.watchdog.reason}")
