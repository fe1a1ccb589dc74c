"""Asks Kafka where the inputs end, and makes sure that they are still the same topics."""

import asyncio
import time
from collections.abc import Mapping, Sequence

from streamproc.errors import ServiceError
from streamproc.messages.batch import Source
from streamproc.runtime.failures import Failures, KafkaFailure
from streamproc.runtime.kafka.admin import Admin, Topic
from streamproc.runtime.kafka.ends_query import EndsQuery
from streamproc.runtime.tasks import cancelled
from streamproc.runtime.topics import name_partition

# No topic is deleted, made again, filled and fetched from within this time: librdkafka waits as
# long after the first fetch that fails.
_TRUSTED_S = 0.2
_TRUSTED_WHILE_IDLE_S = 1.0
_LONG_TRANSACTION_S = 2.0
_LOOK_FOR_TRANSACTIONS_EVERY_S = 0.5


class InputWatch:
    """Knows the input topics as they were at start, in `described`.

    librdkafka follows a topic that is made again under the same name, from the old topic's offset.
    Only the topic's id tells the two apart, so that is confirmed before messages are applied.
    """

    def __init__(self, admin: Admin, described: Mapping[str, Topic], failures: Failures) -> None:
        self._admin = admin
        self._described = described
        self._failures = failures
        self._sources: Sequence[Source] = ()
        self._confirmed_s = 0.0
        self._confirmed_offsets: Mapping[Source, int] = {}
        self._ask_ends = EndsQuery(admin, failures)
        self._ask_written_ends = EndsQuery(admin, failures, as_written=True)

    async def aclose(self) -> None:
        """Close the connections."""
        await asyncio.gather(self._ask_ends.aclose(), self._ask_written_ends.aclose())
        await self._admin.aclose()

    async def ends(
        self, sources: Sequence[Source], reached: Mapping[Source, int]
    ) -> dict[Source, int]:
        """Return where the inputs end. Raise unless what was read, up to `reached`, is theirs."""
        self._sources = sources
        trusted_s = _TRUSTED_WHILE_IDLE_S if reached == self._confirmed_offsets else _TRUSTED_S
        confirming = None
        if time.monotonic() - self._confirmed_s > trusted_s:
            confirming = asyncio.create_task(self._confirm(reached))
        try:
            ends = await self._ask_ends(sources)
            self._refuse_early_ends(ends, reached)
        except KafkaFailure:
            # It may know better why: a topic has gone or been replaced, or has no leader.
            await (confirming or self._confirm(reached))
            raise
        except asyncio.CancelledError:
            if confirming:
                confirming.cancel()
            raise
        if confirming:
            await confirming
        return ends

    async def written_ends(
        self, sources: Sequence[Source], reached: Mapping[Source, int]
    ) -> dict[Source, int]:
        """Return where the inputs end if open transactions count."""
        ends = await self._ask_written_ends(sources)
        self._refuse_early_ends(ends, reached)
        return ends

    async def watch_transactions(self, ends: Mapping[Source, int]) -> None:
        """Report each transaction that stays open, until cancelled. `ends` is kept up to date.

        It hides what follows it, and no lag shows that.
        """
        held: dict[Source, tuple[int, float]] = {}  # at which offset, and since when
        while not cancelled():
            await asyncio.sleep(_LOOK_FOR_TRANSACTIONS_EVERY_S)
            with self._failures.tolerating("reaching Kafka", "transactions"):
                for source, written in (await self._ask_written_ends(self._sources)).items():
                    end, now_s = ends.get(source, written), time.monotonic()
                    if written <= end or held.get(source, (None,))[0] != end:
                        held[source] = end, now_s
                        self._failures.clear("waiting for a transaction", source)
                    elif now_s - held[source][1] > _LONG_TRANSACTION_S:
                        await self._report_transaction(source, end, written)

    async def _report_transaction(self, source: Source, end: int, written: int) -> None:
        # `end` is old if the shard loop is held up, and then no transaction is to blame.
        if (await self._admin.ends([source]))[source] == end:
            self._failures.note(
                "waiting for a transaction",
                f"{name_partition(source)} has a transaction open at offset {end}. Until its "
                f"producer ends it, limits count none of the {written - end} messages from there, "
                "and checks are refused",
                source,
            )

    async def _confirm(self, reached: Mapping[Source, int]) -> None:
        asked_s = time.monotonic()
        found = await self._admin.describe(self._described)
        for name, before in self._described.items():
            now = found.get(name)
            if now is None:
                raise KafkaFailure(f"the topic {name} has been deleted")
            if now.id != before.id:
                raise ServiceError(
                    f"{name} is not the topic that was being read: the topic was recreated. "
                    "Start again to see the ways out"
                )
            if now.partitions != before.partitions:
                raise ServiceError(
                    f"{name} has gone from {before.partitions} partitions to {now.partitions}. "
                    "Start again to see what that needs"
                )
        for source in self._sources:
            if source.partition in found[source.name].leaderless:
                raise KafkaFailure(f"{name_partition(source)} has no leader")
        self._confirmed_s, self._confirmed_offsets = asked_s, reached

    def _refuse_early_ends(self, ends: Mapping[Source, int], reached: Mapping[Source, int]) -> None:
        """Raise for an end that comes from a broker which does not know that it was replaced.

        If the log has really been truncated, the consumer finds that out, and stops the worker.
        """
        for source, end in ends.items():
            if end < reached.get(source, 0):
                self._admin.renew()
                raise KafkaFailure(
                    f"{name_partition(source)} is said to end at offset {end}, but it has been "
                    f"read to {reached[source]}"
                )
