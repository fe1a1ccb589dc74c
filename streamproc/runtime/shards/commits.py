"""Sees each commit through, beside the shard loop: write it, publish it, and trim its outbox.

A shard has one commit under way at a time. It goes on applying events meanwhile, and keeps their
records for its next.
"""

import asyncio
import time
from collections.abc import Callable
from functools import partial

from streamproc.runtime.metrics import Metrics
from streamproc.runtime.outages import Retrier
from streamproc.runtime.redis.store import Commit, Fenced, StateLost, Store
from streamproc.runtime.shards.shard import Shard, Step
from streamproc.runtime.transport import Outgoing, Transport

_RELEASE_EVERY_S = 1.0


class Settlement:
    """Tells its owner when a commit is in Redis, when it is refused, and when all is done."""

    def __init__(
        self,
        store: Store,
        transport: Transport,
        metrics: Metrics,
        retrier: Retrier,
        *,
        on_written: Callable[[Shard, Commit], None],
        on_refused: Callable[[Shard, Fenced | StateLost], None],
        on_settled: Callable[[Shard], None],
    ) -> None:
        self._store, self._transport, self._metrics = store, transport, metrics
        self._retrier = retrier
        self._on_written, self._on_refused, self._on_settled = on_written, on_refused, on_settled
        self._begun_s: dict[asyncio.Task[None], float] = {}
        self._released_s: dict[int, float] = {}
        self.announcing = 0  # commits whose records are not yet out

    def begin(self, shard: Shard, step: Step, commit: Commit) -> None:
        shard.settling = True
        self.announcing += bool(commit.outbox)
        self._begun_s[asyncio.create_task(self._settle(shard, step, commit))] = time.monotonic()

    async def wait(self, older_than_s: float = 0) -> None:
        """For the commits of that age. Raises what any that has ended raised."""
        for task, begun_s in list(self._begun_s.items()):
            if task.done() or time.monotonic() - begun_s >= older_than_s:
                if not task.done():
                    self._retrier.watchdog.trouble = "no answer while committing or publishing"
                await task
                del self._begun_s[task]

    async def aclose(self) -> None:
        for task in self._begun_s:
            task.cancel()
        await asyncio.gather(*self._begun_s, return_exceptions=True)

    async def _settle(self, shard: Shard, step: Step, commit: Commit) -> None:
        claim, persist = shard.claim, self._retrier.persist
        try:
            await persist("committing", partial(self._store.commit, claim, commit))
            self._on_written(shard, commit)
            await self._publish(claim.shard, commit)
        except (Fenced, StateLost) as refusal:
            self._on_refused(shard, refusal)
            return
        finally:
            self.announcing -= bool(commit.outbox)
        self._metrics.count(step, time.time_ns() // 1_000_000)
        if commit.outbox:
            await persist("trimming the outbox", partial(self._store.trim, claim))
            del self._metrics.outbox_since_s[claim.shard]
        now_s = time.monotonic()
        if commit.breaches or now_s > self._released_s.get(claim.shard, 0) + _RELEASE_EVERY_S:
            self._released_s[claim.shard] = now_s
            places = dict(commit.progress.places)
            release = partial(self._transport.release, claim.shard, places, shard.witness)
            await persist("noting progress", release)
        shard.settling = False
        self._on_settled(shard)

    async def _publish(self, index: int, commit: Commit) -> None:
        if commit.outbox:
            self._metrics.outbox_since_s[index] = time.monotonic()
        # Snapshots skip the outbox: whoever next opens the shard publishes them all afresh.
        snapshots = [Outgoing("snapshots", *each) for each in commit.snapshots.items()]
        if messages := commit.outbox + snapshots:
            await self._retrier.persist("publishing", partial(self._transport.publish, messages))
