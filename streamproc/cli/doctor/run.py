"""Runs the checks in order. One that fails stops only those that need what it would have given."""

import asyncio
from contextlib import AsyncExitStack
from pathlib import Path
from typing import NamedTuple

from streamproc.cli.doctor import settings, state, workers
from streamproc.cli.doctor.data_folder import redis_of
from streamproc.cli.doctor.report import Check, Report, counted
from streamproc.cli.logs import start_logging
from streamproc.cli.service.run import Servers
from streamproc.config import Config
from streamproc.engine import Engine
from streamproc.errors import DECODE_ERRORS
from streamproc.files.configuration import read_config
from streamproc.runtime.advertising import parse_advertised
from streamproc.runtime.kafka.admin import Admin, connect_admin
from streamproc.runtime.kafka.cluster import Kafka
from streamproc.runtime.kafka.rights import rights_findings
from streamproc.runtime.kafka.topic_fitness import topic_findings
from streamproc.runtime.kafka.transport import KafkaTransport, kafka_transport
from streamproc.runtime.redis.connections import connect_redis
from streamproc.runtime.redis.fitness import redis_findings
from streamproc.runtime.redis.store import Layout, Store
from streamproc.runtime.redis.streams import StreamsTransport
from streamproc.runtime.topics import Topics
from streamproc.runtime.transport import Transport

_REACH = "See that it is running, and check {} and the STREAMPROC_{}_* variables"


class Setup(NamedTuple):
    """The options of a worker or a `serve`, and the `url` of one that is running."""

    config: Path | None
    kafka: str | None
    redis: str | None
    data: Path | None
    prefix: str
    host: str
    port: int
    advertise: str | None
    url: str | None


def run_doctor(setup: Setup, *, as_json: bool) -> bool:
    """Print every check. Return whether none has found an error."""
    Topics.under(setup.prefix)  # checks it
    setup = setup._replace(url=setup.url and workers.parse_url(setup.url))
    start_logging("warning")
    report = Report(as_json=as_json)
    asyncio.run(_Examination(setup, report).run())
    report.finish()
    return not report.has_errors


class _Examination:
    """One run of the checks. Each keeps here what later ones need, if it has got that far."""

    def __init__(self, setup: Setup, report: Report) -> None:
        self._setup = setup
        self._checking = report.checking
        self._connections = AsyncExitStack()
        self._config: Config | None = None
        self._kafka: Kafka | None = None
        self._admin: Admin | None = None
        self._transport: Transport | None = None
        self._store: Store | None = None
        self._layout: Layout | None = None
        self._state_fits = False
        self._engines: list[Engine] = []

    async def run(self) -> None:
        self._check_settings()
        async with self._connections:
            await self._check_kafka()
            with self._checking("Redis", self._redis_remedy) as check:
                await self._check_redis(check)
            with self._checking("state") as check:
                await self._check_state(check)
            if self._config:
                with self._checking("slips") as check:
                    settings.check_slips(check, self._config, self._engines)
            if self._setup.kafka:
                with self._checking("offsets") as check:
                    await self._check_offsets(check)
                with self._checking("address") as check:
                    await self._check_address(check)
            await self._check_processes()

    @property
    def _servers(self) -> Servers:
        return Servers(self._setup.redis, self._setup.data, self._kafka, self._setup.prefix)

    @property
    def _redis_remedy(self) -> str:
        return _REACH.format("--redis", "REDIS") if self._setup.redis else "Check --data"

    @property
    def _is_of_workers(self) -> bool:
        """Whether this is a set-up of workers, by its options or else by its state."""
        setup, layout = self._setup, self._layout
        is_made_for_kafka = layout is not None and layout.transport == KafkaTransport.name
        return bool(setup.kafka) or (is_made_for_kafka and not setup.data)

    def _check_settings(self) -> None:
        with self._checking("configuration") as check:
            if path := self._setup.config:
                self._config = config = read_config(path)
                books = counted(len(config.books), "book")
                check.summary = f"{path} lists {books}, and reports in {config.reporting_currency}"
            else:
                check.skip("give --config")
        if self._config:
            with self._checking("history") as check:
                settings.check_history(check, self._config)
            with self._checking("webhooks") as check:
                settings.check_webhooks(check, self._config)
        with self._checking("tokens") as check:
            settings.check_tokens(check, self._setup.host)

    async def _check_kafka(self) -> None:
        setup, enter = self._setup, self._connections.enter_async_context
        with self._checking("Kafka", _REACH.format("--kafka", "KAFKA")) as check:
            if setup.kafka:
                self._kafka = Kafka.from_environment(setup.kafka, setup.prefix)
                self._admin = await enter(connect_admin(self._kafka))
                check.summary = f"{self._kafka.servers} answers"
            else:
                check.skip("for workers, give --kafka")
        if self._admin is None:
            return
        with self._checking("topics") as check:
            with check.attempt("If Kafka refuses this user, see the rights below"):
                check.findings += await topic_findings(self._admin)
            # A worker says no more than the errors above if it cannot use the topics at all.
            with (Check("") if check.status == "error" else check).attempt():
                self._transport = await enter(kafka_transport(self._admin.kafka))
                check.summary = f"all are there, for {counted(self._transport.shards, 'partition')}"
        with self._checking("rights") as check:
            check.findings += await rights_findings(self._admin)
            if not check.findings:
                check.summary = "Kafka lets this user do all that a worker does"

    async def _check_redis(self, check: Check) -> None:
        setup, enter = self._setup, self._connections.enter_async_context
        if setup.redis:
            url = setup.redis
        elif setup.data and not setup.kafka:
            url = await enter(redis_of(setup.data))
        else:
            check.skip("give --redis" if setup.kafka else "give --redis, or --data for serve")
            return
        redis = await enter(connect_redis(url, own=not setup.redis))
        self._store = store = Store(redis, setup.prefix, is_private=not setup.redis)
        with Check("").attempt():  # the check of the state meets the same failure, and reports it
            await self._read_layout(Check(""), store)
        check.findings += await redis_findings(store, holds_inputs=not self._is_of_workers)
        where = store.address if setup.redis else f"the one in {setup.data}"
        check.summary = f"{where}, checked for {'workers' if self._is_of_workers else 'serve'}"

    async def _read_layout(self, check: Check, store: Store) -> None:
        try:
            self._layout = await store.layout()
        except (*DECODE_ERRORS, KeyError, TypeError):
            check.error(
                f"The key {store.namespace}:layout was not written by streamproc",
                "Check --redis and --prefix",
            )

    async def _check_state(self, check: Check) -> None:
        if (store := self._store) is None:
            check.skip("needs Redis")
            return
        await self._read_layout(check, store)
        if not self._is_of_workers:
            self._transport = StreamsTransport(store)
            file = self._servers.checkpoint_file(store, self._transport, self._setup.config)
            if file and not check.findings:
                await file.check()
        if self._layout is None:
            self._state_fits = not check.findings
            check.summary = "" if check.findings else "there is none yet"
        elif state.check_layout(check, self._layout, self._transport):
            self._state_fits = True
            self._engines = await state.open_state(check, store, self._layout.shards, self._config)

    async def _check_offsets(self, check: Check) -> None:
        if self._store and self._transport and self._state_fits:
            await state.check_offsets(check, self._store, self._transport)
        else:
            check.skip("needs the topics, and a Redis whose state was made for them")

    async def _check_address(self, check: Check) -> None:
        setup = self._setup
        given = parse_advertised(setup.advertise) if setup.advertise else None
        advertised = await self._servers.advertisement(self._store, setup.host, setup.port, given)
        check.summary = f"a worker started here with these options advertises {advertised.url}"
        check.findings += advertised.findings

    async def _check_processes(self) -> None:
        owners, url = workers.Owners([], []), self._setup.url
        with self._checking("owners") as check:
            if self._store and self._layout:
                owners = await workers.check_owners(check, self._store, self._layout.shards)
            elif self._store:
                check.skip("nothing has run on this Redis under this prefix")
            else:
                check.skip("needs Redis")
        if url or owners.live or owners.stopped:
            with self._checking("readiness") as check:
                await workers.check_readiness(check, owners, url)
        if (url and self._layout is None) or ((url or owners.live) and self._is_of_workers):
            with self._checking("reach") as check:
                await workers.check_reach(check, owners, url)
