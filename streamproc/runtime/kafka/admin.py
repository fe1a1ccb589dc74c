"""Asks Kafka about topics and offsets, through librdkafka's admin client."""

import asyncio
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import aclosing, asynccontextmanager, suppress
from typing import Any, NamedTuple, TypeVar

from confluent_kafka import (
    OFFSET_INVALID,
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec

from streamproc.errors import ServiceError
from streamproc.messages.batch import Source
from streamproc.runtime.failures import Failures, KafkaFailure
from streamproc.runtime.kafka.cluster import Kafka, partition_at
from streamproc.runtime.kafka.complaints import Complaints
from streamproc.runtime.kafka.token_clients import open_client
from streamproc.runtime.tasks import wait_for

Key = TypeVar("Key")
# Sends a request with that client and timeout in seconds, and returns a future for each part.
Request = Callable[[AdminClient, float], Mapping[Key, Future[Any]]]

_CONNECT_TIMEOUT_S = 10
_POLL_EVERY_S = 0.1
_RENEW_EVERY_S = 1
_PASSING = (
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.OFFSET_NOT_AVAILABLE,
    KafkaError.FENCED_LEADER_EPOCH,
    KafkaError.UNKNOWN_LEADER_EPOCH,
    KafkaError._DESTROY,  # the client was replaced while the request was on its way
)


class Topic(NamedTuple):
    """A topic as Kafka describes it. One that is deleted and made again has another `id`."""

    id: str
    partitions: int
    replicas: int  # of the partition that has the fewest
    leaderless: list[int]


@asynccontextmanager
async def connect_admin(
    kafka: Kafka, failures: Failures | None = None, timeout_s: float = 10
) -> AsyncIterator["Admin"]:
    """Yield an `Admin` that has had one answer. A failure in the block becomes one clear line."""
    try:
        async with aclosing(Admin(kafka, failures, timeout_s)) as admin:
            await admin.connect()
            yield admin
    except KafkaFailure as failure:
        raise ServiceError(f"Kafka at {kafka.servers} failed: {failure}") from None


class Admin:
    """Requests to Kafka that carry no messages. Each raises `KafkaFailure` if it fails.

    After a failure the client is replaced, which drops a connection that has gone silent and a
    leader that is remembered wrongly.
    """

    def __init__(
        self, kafka: Kafka, failures: Failures | None = None, timeout_s: float = 10
    ) -> None:
        self.kafka = kafka
        self._failures = failures
        self._timeout_s = timeout_s
        self._retiring: list[threading.Thread] = []
        self._session = _Session(kafka, failures)
        self._is_closed = False

    async def connect(self) -> None:
        """Wait for a broker's first answer, or raise ServiceError with the reason for none."""
        session = self._session
        session.complaints.failures = None  # the error says it, in one line
        answer = session.client.describe_cluster(request_timeout=_CONNECT_TIMEOUT_S)
        await session.wait([answer], give_up=lambda: session.complaints.is_cut_off)
        if not answer.done() or answer.exception():
            reason = session.complaints.latest or f"no answer in {_CONNECT_TIMEOUT_S} s"
            raise ServiceError(f"cannot reach Kafka at {self.kafka.servers}: {reason}")
        session.complaints.failures = self._failures

    async def aclose(self) -> None:
        """Close the connections."""
        self._is_closed = True
        self._retire(self._session)
        for thread in self._retiring:
            await asyncio.to_thread(thread.join, 3)

    async def ask_each(self, request: Request[Key]) -> dict[Key, Any]:
        """Send a request. Return each part's result, or else its `KafkaError`."""
        if self._is_closed:
            raise KafkaFailure("the process is stopping")
        session = self._session
        futures = request(session.client, self._timeout_s)
        await session.wait(futures.values())
        return {key: _outcome(future) for key, future in futures.items()}

    async def ask(self, doing: str, request: Request[Key]) -> dict[Key, Any]:
        """Send a request. Return each part's result, or raise if any part has failed.

        While a leader is moving, the request is sent again, until the timeout.
        """
        give_up_s = time.monotonic() + self._timeout_s
        while True:
            session = self._session
            outcomes = await self.ask_each(request)
            failed = [key for key, outcome in outcomes.items() if isinstance(outcome, KafkaError)]
            if not failed:
                return outcomes
            error = outcomes[failed[0]]
            failure = self._fail(session, f"{doing} {_name_of(failed[0])}", error)
            if error.code() not in _PASSING or time.monotonic() > give_up_s:
                raise failure
            if self._failures:
                self._failures.note("reaching Kafka", str(failure))
            await asyncio.sleep(_POLL_EVERY_S)

    async def describe(self, names: Iterable[str]) -> dict[str, Topic]:
        """Return those of the named topics that exist."""
        session, wanted = self._session, TopicCollection(list(names))
        outcomes = await self.ask_each(
            lambda client, timeout_s: client.describe_topics(wanted, request_timeout=timeout_s)
        )
        found = {}
        for name, outcome in outcomes.items():
            if not isinstance(outcome, KafkaError):
                found[name] = outcome
            elif outcome.code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                raise self._fail(session, f"describing {name}", outcome)
        self._remember_brokers(found.values())
        return {name: _topic(description) for name, description in found.items()}

    async def require(self, names: Sequence[str]) -> dict[str, Topic]:
        """Return the named topics, or raise ServiceError if any is missing."""
        kafka, found = self.kafka, await self.describe(names)
        if missing := [name for name in names if name not in found]:
            prefix = f" --prefix {kafka.prefix}" if kafka.prefix else ""
            raise ServiceError(
                f"Kafka at {kafka.servers} has no topic {', '.join(missing)}. "
                f"Run: streamproc topics create --kafka {kafka.servers}{prefix}"
            )
        return found

    async def starts(self, sources: Sequence[Source]) -> dict[Source, int]:
        """Return the offset of the oldest message that each partition still holds."""
        return await self.offsets(sources, OffsetSpec.earliest())

    async def ends(self, sources: Sequence[Source]) -> dict[Source, int]:
        """Return the offset after each partition's last message that can be read."""
        return await self.offsets(sources, OffsetSpec.latest())

    async def written_ends(self, sources: Sequence[Source]) -> dict[Source, int]:
        """Return where each partition ends if open transactions count."""
        return await self.offsets(sources, OffsetSpec.latest(), IsolationLevel.READ_UNCOMMITTED)

    async def offsets(
        self,
        sources: Sequence[Source],
        which: OffsetSpec,
        isolation: IsolationLevel = IsolationLevel.READ_COMMITTED,
    ) -> dict[Source, int]:
        """Ask each partition's leader for an offset, in a request that this call sends.

        The offset for a time is -1 if no message is that late.
        """
        if not sources:
            return {}
        session, doing = self._session, "asking for the offsets of"
        wanted = {partition_at(source): which for source in sources}
        found = await self.ask(
            doing,
            lambda client, timeout_s: client.list_offsets(
                wanted, isolation_level=isolation, request_timeout=timeout_s
            ),
        )
        for key, each in found.items():
            # librdkafka reports no error for the partitions of a leader that has not answered.
            if each.offset == OFFSET_INVALID:
                error = KafkaError(KafkaError._TIMED_OUT, "its leader has not answered")
                raise self._fail(session, f"{doing} {_name_of(key)}", error)
        return {Source(key.topic, key.partition): each.offset for key, each in found.items()}

    def renew(self) -> None:
        """Replace the client, unless that has just been done."""
        old = self._session
        if not self._is_closed and time.monotonic() - old.made_s > _RENEW_EVERY_S:
            self._session = _Session(self.kafka, self._failures)
            self._retire(old)

    def _fail(self, session: "_Session", doing: str, error: KafkaError) -> KafkaFailure:
        if session is self._session:
            self.renew()
        return session.complaints.failure(doing, error)

    def _retire(self, session: "_Session") -> None:
        self._retiring = [thread for thread in self._retiring if thread.is_alive()]
        self._retiring.append(session.close())

    def _remember_brokers(self, descriptions: Iterable[Any]) -> None:
        partitions = [partition for each in descriptions for partition in each.partitions]
        nodes = [node for partition in partitions for node in partition.replicas if node.host]
        if addresses := {f"{_bracketed(node.host)}:{node.port}" for node in nodes}:
            self.kafka.note_brokers(sorted(addresses))


class _Session:
    """One admin client, from its first request until it is replaced."""

    def __init__(self, kafka: Kafka, failures: Failures | None) -> None:
        self.complaints = Complaints(failures)
        self.client = open_client(AdminClient, kafka.settings(self.complaints))
        self.made_s = time.monotonic()
        self._is_closed = False

    async def wait(
        self, futures: Iterable[Future[Any]], give_up: Callable[[], bool] = lambda: False
    ) -> None:
        """Wait until the futures are done or the client is closed, and hear its complaints."""
        loop, futures = asyncio.get_running_loop(), list(futures)
        all_done = asyncio.Event()
        if not futures:
            return

        def check(_: object) -> None:  # on librdkafka's thread
            if all(future.done() for future in reversed(futures)):
                with suppress(RuntimeError):  # the event loop has ended
                    loop.call_soon_threadsafe(all_done.set)

        for future in futures:
            future.add_done_callback(check)
        while not (all_done.is_set() or self._is_closed or give_up()):
            await wait_for(all_done, _POLL_EVERY_S)
            if not self._is_closed:
                self.client.poll(0)

    def close(self) -> threading.Thread:
        """Close the client on a thread, since that waits for any name that is being looked up."""
        assert not self._is_closed
        self._is_closed = True
        thread = threading.Thread(target=self.client.__exit__, args=(None, None, None), daemon=True)
        thread.start()
        return thread


def _outcome(future: Future[Any]) -> Any:
    if not future.done():
        return KafkaError(KafkaError._DESTROY, "another request has failed on its connection")
    try:
        return future.result()
    except KafkaException as error:
        return error.args[0]


def _name_of(key: object) -> str:
    if isinstance(key, TopicPartition):
        return f"{key.topic} partition {key.partition}"
    return str(getattr(key, "name", key))


def _topic(description: Any) -> Topic:
    partitions = description.partitions
    return Topic(
        id=str(description.topic_id),
        partitions=len(partitions),
        replicas=min((len(each.replicas) for each in partitions), default=0),
        leaderless=[each.id for each in partitions if each.leader is None or each.leader.id < 0],
    )


def _bracketed(host: str) -> str:
    return f"[{host}]" if ":" in host else host
