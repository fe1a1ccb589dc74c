"""The shard loop: take shards, read their inputs, step them, and hand their commits on."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from contextlib import aclosing
from functools import cache, partial

from streamproc.config import Config
from streamproc.engine import History
from streamproc.errors import ServiceError
from streamproc.messages.batch import Batch
from streamproc.runtime.failures import OUTAGES, describe
from streamproc.runtime.metrics import Metrics
from streamproc.runtime.outages import Retrier
from streamproc.runtime.redis.store import Commit, Fenced, StateLost, Store
from streamproc.runtime.shards.commits import CommitPipeline
from streamproc.runtime.shards.recovery import open_shard, outside_log
from streamproc.runtime.shards.shard import LULL_S, Shard, decode_fetch
from streamproc.runtime.tasks import Signal, cancelled, wait_for
from streamproc.runtime.topics import name_partition
from streamproc.runtime.transport import Checkpoint, Demand, Fetch, Transport
from streamproc.runtime.watchdog import Watchdog

log = logging.getLogger(__name__)

_IDLE_S = 0.05
_STUCK_S = 1.0
_UNREADY_AFTER_S = 2.0
# Shards go on while their commits are in flight, but a server that takes longer holds them back.
_SLOW_COMMIT_S = 0.1
_SNAPSHOTS_WAIT_S = 0.02
_ANSWER_WAIT_S = 1.0
# Long enough for a worker that has lost its partitions to hear so, before it claims them back.
_FENCED_WAIT_S = 3.0
_LOST_WITH_INPUTS = (
    "the state in Redis was wiped or rolled back, and accepted events may be lost with it. "
    "Restore a backup with `streamproc state import`, and send what came after it again"
)


def wall_ms() -> int:
    """Return the wall clock's time, in milliseconds since 1970."""
    return time.time_ns() // 1_000_000


class ShardLoop:
    """Runs the shards that this process owns. It is the transport's `Inbox`.

    `run` is the loop itself. A route that answers from a shard's memory first waits for
    `caught_up`, and one that changes a shard then waits for `committed`.
    """

    def __init__(
        self,
        config: Config,
        store: Store,
        transport: Transport,
        history: Callable[[], Iterable[Batch]],
    ) -> None:
        self.config = config
        self.store = store
        self.transport = transport
        self.shards: dict[int, Shard] = {}
        self.failures = transport.failures
        if store.sentinels:
            store.sentinels.failures = self.failures
        self.watchdog = Watchdog(config.service.stalled_after / 1000, self.failures)
        self.metrics = Metrics(config, transport, self.shards, self.watchdog)
        self.warnings: list[str] = []  # about the configuration: see `watch_configuration`
        self.metrics.follow_warnings(self.warnings)
        self.news = Signal()  # a commit has added records
        self._progressed = Signal()  # shards have stepped, or committed
        self._history = history
        self._assigned: set[int] | None = None
        self._checkpoints: dict[int, Checkpoint] = {}
        self._claim_after_s = 0.0
        self._wake = asyncio.Event()
        self._idle = asyncio.Event()
        self._questions = 0  # how many are waiting in `caught_up`
        self._noted_stuck_s: dict[int, float] = {}  # by shard, while it is stuck
        retrier = Retrier(self.watchdog, self.failures)
        self._retry = retrier.retry
        self._commits = CommitPipeline(
            store,
            transport,
            self.metrics,
            retrier,
            on_written=self._note_commit,
            on_refused=self._give_up,
            on_finished=self._resume,
        )
        self._snapshots_s = 0.0
        self.stopping = False

    @property
    def unready(self) -> str | None:
        """Why limits are not being enforced here right now, if they are not."""
        if self.stopping:
            return "stopping"
        if self._assigned is None:
            return "waiting for Kafka to assign partitions"
        if self._assigned - self.shards.keys():
            return "loading state"
        return "no progress: see the log" if self.watchdog.idle_s > _UNREADY_AFTER_S else None

    def assign(self, shards: set[int] | None) -> None:
        """Set the shards that this process owns. None means that this is being decided."""
        self._assigned = shards
        self._claim_after_s = 0.0
        self._wake.set()

    def demands(self) -> list[Demand]:
        """Return where each shard stands in each of its inputs."""
        buffers = (buffer for shard in self.shards.values() for buffer in shard.inputs.values())
        return [Demand(buffer.source, buffer.fetched, buffer.has_room) for buffer in buffers]

    async def stepped(self) -> None:
        """Wait briefly for the shards to take a step, which may change their demands."""
        await wait_for(self._progressed.next(), _IDLE_S)

    async def idle(self) -> None:
        """Wait until the shards have done all that they can."""
        await self._idle.wait()

    def deliver(self, fetch: Fetch) -> None:
        """Decode a fetch once, and offer it to every shard that reads its input."""
        buffers = (shard.inputs.get(fetch.source) for shard in self.shards.values())
        if takers := [buffer for buffer in buffers if buffer and buffer.takes(fetch)]:
            batch = decode_fetch(fetch, self.transport.topics)
            for buffer in takers:
                buffer.offer(fetch, batch)
            self._wake_up()

    async def caught_up(self, shard: Shard) -> bool:
        """Wait until the shard has applied every message that was acknowledged before this call.

        Return False if that takes too long, or if the shard is no longer ours. A transaction that
        is open at the call may hide such messages, so it must end first. One that is opened later
        is not waited for, or a busy producer would hold up every check.
        """
        self._questions += 1
        try:
            async with asyncio.timeout(_ANSWER_WAIT_S):
                ends = await self.transport.acknowledged_ends(list(shard.inputs))
                while any(
                    buffer.offset.next < ends[source] for source, buffer in shard.inputs.items()
                ):
                    await self._progressed.next().wait()
        except OUTAGES as error:
            self._note_unanswered(shard, error)
            return False
        finally:
            self._questions -= 1
        self.failures.clear("catching up for a question", shard.claim.shard)
        return self.shards.get(shard.claim.shard) is shard

    async def still_owns(self, shard: Shard) -> bool:
        """Ask Redis whether the shard is still ours. Return False if it does not say in time.

        A worker that has been replaced does not otherwise know until its next commit is refused.
        """
        with self.failures.tolerating("answering requests", "ownership"):
            async with asyncio.timeout(_ANSWER_WAIT_S):
                return await self.store.honours(shard.claim)
        return False

    async def committed(self, shard: Shard) -> bool:
        """Wait until the engine, as it is now, is in Redis. Return False if that takes too long."""
        number = shard.commits_prepared + 1
        shard.must_commit = True
        self._wake.set()
        with self.failures.tolerating("answering requests", "commit"):
            async with asyncio.timeout(_ANSWER_WAIT_S):
                while shard.claim.commit < number:
                    await self._progressed.next().wait()
        return shard.claim.commit >= number

    def stop(self) -> None:
        """Make `run` return once what has been applied is committed and published."""
        self.stopping = True
        self._wake.set()

    async def run(self) -> None:
        """Read, step and commit, until stopped or cancelled."""
        async with aclosing(self._commits) as commits:
            while not (self.stopping or cancelled()):
                self._wake.clear()
                await self._follow_assignment()
                has_fetched = await self._read_inputs()
                self._step()
                await asyncio.sleep(0)  # commits leave, and checks are answered, before snapshots
                self._take_snapshots()
                await commits.wait(older_than_s=_SLOW_COMMIT_S)
                if not (has_fetched or self._has_work):
                    await self._rest()
            if self.stopping:
                await commits.wait()
                for shard in self.shards.values():
                    shard.must_commit = True
                self._step()
                await commits.wait()

    async def _rest(self) -> None:
        self._idle.set()
        has_changed = any(shard.has_changed for shard in self.shards.values())
        await wait_for(self._wake, LULL_S if has_changed else _IDLE_S)
        self._idle.clear()

    @property
    def _has_work(self) -> bool:
        return any(shard.has_work for shard in self.shards.values())

    def _wake_up(self) -> None:
        self._idle.clear()
        self._wake.set()

    def _note_unanswered(self, shard: Shard, error: Exception) -> None:
        index, cause = shard.claim.shard, describe(error)
        if isinstance(error, TimeoutError):
            lag = sum(buffer.lag for buffer in shard.inputs.values())
            cause = (
                f"partition {index} was not up to date within {_ANSWER_WAIT_S:g} s, with {lag:,} "
                "messages known to be waiting"
            )
        self.failures.note("catching up for a question", cause, index)

    def _step(self) -> None:
        now_s = time.monotonic()
        for shard in self.shards.values():
            step = shard.step(wall_ms(), now_s)
            if step.commit:
                self._commits.begin(shard, step, step.commit)
            else:
                self.metrics.count(step, wall_ms())
        self._progressed.fire()
        self._note_progress()

    def _take_snapshots(self) -> None:
        """Take the snapshots that are due. Records and checks go first, but not for long."""
        now_s = time.monotonic()
        is_overdue = now_s > self._snapshots_s + _SNAPSHOTS_WAIT_S
        if is_overdue or not (self._commits.unpublished or self._questions):
            self._snapshots_s = now_s
            for shard in sorted(self.shards.values(), key=lambda shard: shard.snapshots.looked_s):
                if shard.take_snapshots(now_s) and not is_overdue:
                    break
        if any(shard.snapshots.more_due for shard in self.shards.values()):
            self._wake.set()

    async def _follow_assignment(self) -> None:
        """Drop the shards that are no longer ours, and open the new ones.

        Shards stay in memory through a rebalance. If one had another owner meanwhile, the fence
        refuses its next commit.
        """
        if self._assigned is None or self._assigned == self.shards.keys():
            return
        await self._commits.wait()
        assigned = self.shards.keys() if self._assigned is None else self._assigned
        for index in self.shards.keys() - assigned:
            del self.shards[index]
            log.info("Gave up partition %d", index)
        history = cache(lambda: History(self.config, self._history(), self.watchdog.feed))
        for index in sorted(assigned - self.shards.keys()):
            if time.monotonic() < self._claim_after_s or index not in (self._assigned or ()):
                return
            checkpoint = self._checkpoints.get(index)
            claim = partial(
                open_shard, index, self.config, self.store, self.transport, history, checkpoint
            )
            try:
                self.shards[index] = await self._retry("loading state", claim)
            except Fenced:
                self.failures.clear("loading state")
                self._claim_after_s = time.monotonic() + _FENCED_WAIT_S
                return
            self.watchdog.feed()
            log.info(
                "Took partition %d, with %d books", index, len(self.shards[index].engine.book_names)
            )

    async def _read_inputs(self) -> bool:
        """Begin a round, unless every shard is busy with one. Return whether messages came."""
        shards = self.shards.values()
        if shards and all(shard.in_round and not shard.starved for shard in shards):
            return False
        return await self._retry("reading inputs", self._begin_round)

    async def _begin_round(self) -> bool:
        shards = self.shards.values()
        has_delivered = self.transport.deliver(self)
        for shard in shards:
            shard.begin_round(wall_ms())
        sources = list({source for shard in shards for source in shard.inputs})
        ends = await self.transport.poll(sources)
        for shard in shards:
            shard.set_ends(ends)
            for source, buffer in shard.inputs.items():
                if problem := outside_log(source, buffer.watermark, 0, buffer.end):
                    way_out = f"{problem}. Start again to see the ways out"
                    raise ServiceError(way_out if self.transport.shared else _LOST_WITH_INPUTS)
        if any(shard.starved for shard in shards):
            has_delivered |= self.transport.deliver(self)
        return has_delivered

    def _note_progress(self) -> None:
        stuck = {index for index, shard in self.shards.items() if shard.stuck_s > _STUCK_S}
        for index in self._noted_stuck_s.keys() - stuck:
            del self._noted_stuck_s[index]
            self.failures.clear("reading inputs", index)
        for index in stuck:
            self._note_stuck(index)
        if self._assigned != self.shards.keys():
            self.watchdog.trouble = self.unready or "changing partitions"
        elif stuck:
            self.watchdog.trouble = f"the inputs of partition {min(stuck)} are not arriving"
        else:
            self.watchdog.feed()

    def _note_stuck(self, index: int) -> None:
        """Say, once a second, which messages a shard is waiting for."""
        now_s, shard = time.monotonic(), self.shards[index]
        if now_s - self._noted_stuck_s.get(index, 0) < _STUCK_S:
            return
        self._noted_stuck_s[index] = now_s
        buffer = next(buffer for buffer in shard.inputs.values() if buffer.is_starved)
        cause = f"{name_partition(buffer.source)} gives nothing from offset {buffer.fetched}"
        if error := self.transport.error_of(buffer.source):
            cause = f"{cause}: {error}"
        self.failures.note("reading inputs", cause, index, began_s=now_s - shard.stuck_s)

    def _note_commit(self, shard: Shard, commit: Commit) -> None:
        self._checkpoints[shard.claim.shard] = shard.checkpoint
        self._progressed.fire()
        if commit.outbox:
            self.news.fire()

    def _resume(self, shard: Shard) -> None:
        if shard.has_work:
            self._wake_up()

    def _give_up(self, shard: Shard, refusal: Fenced | StateLost) -> None:
        """Drop a shard whose commit was refused, so that it is loaded again from Redis.

        Without Kafka the inputs cannot be read again, so the process ends instead.
        """
        index = shard.claim.shard
        fenced = isinstance(refusal, Fenced)
        if not self.transport.shared:
            if fenced:
                raise ServiceError("another process has taken over the state in this Redis")
            raise ServiceError(_LOST_WITH_INPUTS)
        del self.shards[index]
        self.failures.clear("committing", index)
        self.metrics.refused_commits.inc()
        if fenced:
            self._claim_after_s = time.monotonic() + _FENCED_WAIT_S
            log.warning("Commit refused: partition %d is fenced by another owner", index)
        else:
            log.warning("Commit refused: Redis has lost the last commit of partition %d", index)
