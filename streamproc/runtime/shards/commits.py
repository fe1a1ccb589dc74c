"""Sees each commit through, beside the shard loop: write it, publish it, and trim its outbox.

A shard has one commit in flight at a time. It goes on applying events meanwhile, and keeps their
records for its next.
"""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from streamproc.runtime.metrics import Metrics
from streamproc.runtime.outages import Retrier
from streamproc.runtime.redis.store import Commit, Fenced, StateLost, Store
from streamproc.runtime.shards.shard import Shard, Step
from streamproc.runtime.transport import Checkpoint, Outgoing, Transport

_NOTE_PROGRESS_EVERY_S = 1.0
# Even an idle shard commits every second. One that has not for this long may have been taken over.
_LAPSE_S = 2.0


class CommitPipeline:
    """Runs each commit in a task of its own.

    It calls `on_written` when a commit is in Redis, `on_refused` if Redis will not take it, and
    `on_finished` when the shard may begin its next.
    """

    def __init__(
        self,
        store: Store,
        transport: Transport,
        metrics: Metrics,
        retrier: Retrier,
        *,
        on_written: Callable[[Shard, Commit], None],
        on_refused: Callable[[Shard, Fenced | StateLost], None],
        on_finished: Callable[[Shard], None],
    ) -> None:
        self._store = store
        self._transport = transport
        self._metrics = metrics
        self._retrier = retrier
        self._on_written = on_written
        self._on_refused = on_refused
        self._on_finished = on_finished
        self._begun_s: dict[asyncio.Task[None], float] = {}
        self._noted_s: dict[int, float] = {}
        self._noting: dict[int, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._written_s: dict[int, float] = {}
        self.unpublished = 0  # how many commits hold records that are not yet published

    def begin(self, shard: Shard, step: Step, commit: Commit) -> None:
        """Start the commit that a shard's step has prepared."""
        assert not shard.commit_in_flight
        assert shard.commits_prepared == shard.claim.commit + 1
        shard.commit_in_flight = True
        self.unpublished += bool(commit.outbox)
        task = asyncio.create_task(self._complete(shard, step, commit))
        self._begun_s[task] = time.monotonic()

    async def wait(self, older_than_s: float = 0) -> None:
        """Wait for the commits that are at least that old. Raise the error of any that failed."""
        for task, begun_s in list(self._begun_s.items()):
            if task.done() or time.monotonic() - begun_s >= older_than_s:
                if not task.done():
                    self._retrier.watchdog.trouble = "no answer while committing or publishing"
                await task
                del self._begun_s[task]

    async def aclose(self) -> None:
        """Cancel the commits that are in flight."""
        for task in self._begun_s:
            task.cancel()
        await asyncio.gather(*self._begun_s, return_exceptions=True)

    async def _complete(self, shard: Shard, step: Step, commit: Commit) -> None:
        claim, retry = shard.claim, self._retrier.retry
        # Were records published first, this process and the primary could die together, and
        # nothing would show that the replica lacks them.
        notes_first = bool(commit.breaches) and self._store.may_fail_over
        try:
            await retry("committing", partial(self._write, shard, commit), claim.shard)
            self._on_written(shard, commit)
            if commit.outbox:
                self._metrics.outbox_since_s[claim.shard] = time.monotonic()
            if notes_first:
                await self._note(claim.shard, commit)
            await self._publish(claim.shard, commit)
        except (Fenced, StateLost) as refusal:
            self._on_refused(shard, refusal)
            return
        finally:
            self.unpublished -= bool(commit.outbox)
        self._metrics.count(step, time.time_ns() // 1_000_000)
        if commit.outbox:
            await retry("committing", partial(self._store.trim, claim), claim.shard)
            del self._metrics.outbox_since_s[claim.shard]
        note_due_s = self._noted_s.get(claim.shard, 0) + _NOTE_PROGRESS_EVERY_S
        is_note_due = not notes_first and (commit.breaches or time.monotonic() > note_due_s)
        shard.commit_in_flight = False
        self._on_finished(shard)
        if is_note_due:
            await self._note(claim.shard, commit)  # beside the shard's next commit

    async def _write(self, shard: Shard, commit: Commit) -> None:
        """Write a commit, unless the checkpoint shows that another owner has gone further.

        A failover can lose that owner's claim, and then the fence in Redis would let ours pass.
        """
        claim = shard.claim
        has_lapsed = time.monotonic() > self._written_s.get(claim.shard, -math.inf) + _LAPSE_S
        if has_lapsed and self._store.may_fail_over:
            noted = await self._transport.read_checkpoint(claim.shard)
            if noted and noted > Checkpoint(commit.progress.epoch, claim.commit):
                raise Fenced
        sent_s = time.monotonic()
        await self._store.commit(claim, commit)
        self._written_s[claim.shard] = sent_s

    async def _note(self, index: int, commit: Commit) -> None:
        self._noted_s[index] = time.monotonic()
        offsets, checkpoint = dict(commit.progress.offsets), commit.progress.checkpoint
        note = partial(self._transport.note_committed, index, offsets, checkpoint)
        async with self._noting[index]:  # or an older checkpoint could be written last
            await self._retrier.retry("noting progress", note, index)

    async def _publish(self, index: int, commit: Commit) -> None:
        # Snapshots skip the outbox: whoever next opens the shard publishes them all afresh.
        snapshots = [Outgoing("snapshots", book, body) for book, body in commit.snapshots.items()]
        if messages := commit.outbox + snapshots:
            publish = partial(self._transport.publish, messages)
            await self._retrier.retry("publishing", publish, index)
