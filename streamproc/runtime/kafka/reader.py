"""Reads partitions from the offsets at which the shards stand, whatever Kafka has committed."""

import asyncio
import time
from collections import defaultdict
from concurrent.futures import Future

from streamproc.messages.batch import Source
from streamproc.runtime.failures import Failures, KafkaFailure
from streamproc.runtime.kafka.cluster import Kafka
from streamproc.runtime.kafka.prefetcher import Prefetcher
from streamproc.runtime.tasks import cancelled
from streamproc.runtime.topics import name_partition
from streamproc.runtime.transport import Demand, Fetch, Inbox

_FETCH_TIMEOUT_S = 15
# A partition is paused when its window holds this load that no shard has had, and resumed at half.
_FULL = 1.0

_Served = dict[Source, list[Demand]]  # the demands that one prefetcher serves


class Reader:
    """Gives each shard its next messages, from as few `Prefetcher`s as will do.

    Shards that keep pace share one for the ticks, and one for their own partitions. A shard that
    is far behind the others gets its ticks from another, until it has caught up.
    """

    def __init__(self, kafka: Kafka, failures: Failures) -> None:
        self._kafka = kafka
        self._failures = failures
        self._prefetchers: list[Prefetcher] = []  # the oldest first
        self._hungry: list[Prefetcher] = []
        self._closing: list[Future[None]] = []
        # Where Kafka last said that each partition starts and ends.
        self.starts: dict[Source, int] = {}
        self.ends: dict[Source, int] = {}

    async def deliver_when_idle(self, inbox: Inbox) -> None:
        """Wake idle shards as messages come, until cancelled. Busy shards ask for themselves."""
        while not cancelled():
            await inbox.idle()
            has_delivered = False
            with self._failures.tolerating("reaching Kafka", "a new consumer"):
                has_delivered = self.deliver(inbox)
            if has_delivered:
                await asyncio.sleep(0)
            elif waits := [prefetcher.wait() for prefetcher in self._hungry]:
                await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
            else:
                await inbox.stepped()

    def deliver(self, inbox: Inbox) -> bool:
        """Give the shards whatever has come that they have room for. Return whether any had."""
        self._hungry = []
        served = self._serve(inbox.demands())
        self._hungry = [each for each in served if self._tend(each, served[each])]
        for prefetcher in self._hungry:
            prefetcher.collect(self.ends)
        has_delivered = False
        while fetches := self._held_for(inbox.demands()):
            has_delivered = True
            for fetch in fetches:
                inbox.deliver(fetch)
        return has_delivered

    def furthest(self) -> dict[Source, int]:
        """Return the offset that reading has reached in each partition."""
        reached: dict[Source, int] = {}
        for prefetcher in self._prefetchers:
            for source, window in prefetcher.windows.items():
                reached[source] = max(window.end, reached.get(source, 0))
        return reached

    def error_of(self, source: Source) -> str:
        """Return the error that Kafka last gave for a partition, unless a message came after."""
        windows = (prefetcher.windows.get(source) for prefetcher in self._prefetchers)
        return next((window.error for window in windows if window and window.error), "")

    async def fetch(self, source: Source, offset: int, *, with_aborted: bool = False) -> Fetch:
        """Read once from an offset that the partition holds."""
        prefetcher = Prefetcher(
            self._kafka, self._failures, {source: offset}, with_aborted=with_aborted
        )
        window, give_up_s = prefetcher.windows[source], time.monotonic() + _FETCH_TIMEOUT_S
        try:
            while (fetch := window.at(offset)) is None:
                if time.monotonic() > give_up_s:
                    cause = window.error or f"nothing came in {_FETCH_TIMEOUT_S} s"
                    raise KafkaFailure(f"reading {name_partition(source)} at {offset}: {cause}")
                await asyncio.wait([prefetcher.wait()])
                prefetcher.collect({source: offset + 1})
            return fetch
        finally:
            self._close(prefetcher)

    async def aclose(self) -> None:
        """Close every consumer."""
        while self._prefetchers:
            self._close(self._prefetchers.pop())
        if self._closing:
            await asyncio.wait(map(asyncio.wrap_future, self._closing), timeout=3)

    def _serve(self, demands: list[Demand]) -> dict[Prefetcher, _Served]:
        """Give each demand a prefetcher. Open those that are needed, and close the others."""
        while uncovered := [demand for demand in demands if not self._covering(demand)]:
            self._open(uncovered)
        served: dict[Prefetcher, _Served] = defaultdict(lambda: defaultdict(list))
        for demand in demands:
            prefetcher = self._covering(demand)
            assert prefetcher
            served[prefetcher][demand.source].append(demand)
        for prefetcher in [each for each in self._prefetchers if each not in served]:
            self._prefetchers.remove(prefetcher)
            self._close(prefetcher)
        return served

    def _covering(self, demand: Demand) -> Prefetcher | None:
        for prefetcher in self._prefetchers:
            window = prefetcher.windows.get(demand.source)
            if window and window.covers(demand.offset):
                return prefetcher
        return None

    def _open(self, demands: list[Demand]) -> None:
        """Open a prefetcher at the lowest of the demands' offsets.

        Ticks get one to themselves. Its queue then holds a backlog of them back with no pause.
        """
        ticks = [demand for demand in demands if demand.source.name == self._kafka.topics.ticks]
        offsets: dict[Source, int] = {}
        for source, offset, _ in ticks or demands:
            # librdkafka can tell that a log was truncated only once it has read a message of it.
            one_back = max(offset - 1, min(offset, self.starts.get(source, offset)))
            offsets[source] = min(one_back, offsets.get(source, one_back))
        self._prefetchers.append(Prefetcher(self._kafka, self._failures, offsets))

    def _tend(self, prefetcher: Prefetcher, served: _Served) -> bool:
        """Trim a prefetcher's windows, and pause the full ones. Return whether to collect more.

        Its partitions share a queue, so collecting for one fills the windows of the others. While
        any of those is filling up, it collects only for messages that are known to exist.
        """
        is_awaited = is_owed = is_filling = False
        for source, window in list(prefetcher.windows.items()):
            if source not in served:
                prefetcher.drop(source)
                continue
            offsets = [demand.offset for demand in served[source]]
            window.drop_passed(min(offsets), max(offsets))
            load = window.load_from(max(offsets))
            if load < _FULL / 2:
                prefetcher.resume(source)
            else:
                is_filling = True
                if load >= _FULL:
                    prefetcher.pause(source)
            if any(each.has_room and each.offset >= window.end for each in served[source]):
                is_awaited = True
                is_owed |= window.end < self.ends.get(source, 0)
        return is_owed or (is_awaited and not is_filling)

    def _held_for(self, demands: list[Demand]) -> list[Fetch]:
        """Return the fetch that each demand with room needs next, if it has come. None repeats."""
        fetches = {}
        for demand in set(demands):
            if demand.has_room and (prefetcher := self._covering(demand)):
                fetch = prefetcher.windows[demand.source].at(demand.offset)
                if fetch:
                    fetches[id(fetch)] = fetch
        return list(fetches.values())

    def _close(self, prefetcher: Prefetcher) -> None:
        self._closing = [closing for closing in self._closing if not closing.done()]
        self._closing.append(prefetcher.close())
