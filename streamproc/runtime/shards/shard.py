"""One shard in memory: its engine, its inputs, and the commit that each step makes."""

import zlib
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from msgspec.structs import replace

from streamproc.engine import Engine
from streamproc.inputs.decoding import decode_batch, decode_change, decode_command, decode_tick
from streamproc.inputs.merge import InputBuffer, Run, merge
from streamproc.messages.batch import Batch, Source, UnknownField
from streamproc.messages.fields import root_of
from streamproc.messages.records import CommandRecord, Misrouted, Output, Rejected, encode
from streamproc.runtime.redis.store import Claim, Commit, Progress
from streamproc.runtime.shards.snapshot_queue import SnapshotQueue
from streamproc.runtime.topics import Topics, partition_of
from streamproc.runtime.transport import Checkpoint, Fetch, Offset, Outgoing

_BUFFER_ROWS = 20_000
_BUFFER_BYTES = 4 * 2**20
_BEHIND_BY = 5000
# An idle shard still commits this often, which is how it learns that it has been fenced.
_HEARTBEAT_S = 1.0
# Work that has led to no output is committed at a lull in the input, or after `_QUIET_COMMIT_S`.
# The wait is safe, since after a crash that work is simply done again.
LULL_S = 0.02
_QUIET_COMMIT_S = 0.25


def decode_fetch(fetch: Fetch, topics: Topics) -> Batch:
    """Decode fetched messages as ticks, commands or position changes, according to their topic."""
    decoders = {topics.ticks: decode_tick, topics.commands: decode_command}
    decode = decoders.get(fetch.source.name, decode_change)
    sources = [fetch.source] * len(fetch.offsets)
    return decode_batch(sources, fetch.offsets, fetch.arrivals, fetch.payloads, decode)


class ShardInput(InputBuffer):
    """One partition as a shard reads it: a bounded buffer, and four offsets.

    `offset.next` is the next message to apply, and `fetched` the next to fetch. `end` is where the
    server last said that the partition ends. `watermark` is what `fetched` was just before the
    server was asked that, and only messages below it may be applied.
    """

    def __init__(self, source: Source, offset: Offset) -> None:
        super().__init__()
        self.source = source
        self.offset = offset
        self.fetched = offset.next
        self.watermark = offset.next
        self.end = offset.next
        self._bytes = 0

    @property
    def has_room(self) -> bool:
        """Whether the buffer can take another fetch."""
        return not self.rows or (self.rows < _BUFFER_ROWS and self._bytes < _BUFFER_BYTES)

    @property
    def is_starved(self) -> bool:
        """Whether it is empty, although the server has more messages."""
        return not self.rows and self.fetched < self.end

    def has_message_below_watermark(self) -> bool:
        """Return whether the next message may be applied in this round."""
        return bool(self.rows) and self.next_offset < self.watermark

    @property
    def lag(self) -> int:
        """How many offsets lie between the next message to apply and the partition's end."""
        return max(0, self.end - self.offset.next)

    def takes(self, fetch: Fetch) -> bool:
        """Return whether a fetch fits, and holds the next offset. If not, it is fetched again."""
        return fetch.start <= self.fetched < fetch.end and self.has_room

    def offer(self, fetch: Fetch, batch: Batch) -> None:
        """Buffer the messages of a fetch that are new, if it `takes` the fetch."""
        if self.takes(fetch):
            rows = self.rows
            self.add(batch, bisect_left(fetch.offsets, self.fetched))
            if self.rows > rows:
                self._bytes += batch.size
            self.fetched = fetch.end
            if not self.rows:  # there were only transaction markers
                self.offset = replace(self.offset, next=self.fetched)

    def mark_applied(self, batch: Batch, stop: int) -> None:
        """Drop the rows of the first batch before `stop`, and move `offset` past them."""
        self.advance(stop)
        if stop == len(batch):
            self._bytes -= batch.size
        next_offset = self.next_offset if self.rows else self.fetched
        assert self.offset.next <= next_offset <= self.fetched
        checksum = zlib.crc32(batch.payloads[stop - 1])
        arrival_ms = int(batch.columns.arrival[stop - 1])
        self.offset = Offset(next_offset, batch.offsets[stop - 1], checksum, arrival_ms)


@dataclass
class Step:
    """What one step of a shard did. One with no outputs may leave its commit to a later step."""

    commit: Commit | None = None
    outputs: list[Output] = field(default_factory=list)
    events: Counter[str] = field(default_factory=Counter)  # that the commit covers, by topic
    unknown_fields: Counter[UnknownField] = field(default_factory=Counter)  # in those events
    oldest_arrival_ms: int | None = None


class Shard:
    """An engine with its inputs. It merges them, applies them, and prepares the commits.

    It works in rounds, so that a message which is still on its way is never overtaken. A round sets
    each input's watermark after the messages fetched so far, and then asks the server where each
    input ends. Whatever was sent before a message below a watermark lies before those ends, so the
    merge waits for it. The round is over when the next message to apply is not below its watermark.
    """

    def __init__(
        self, claim: Claim, progress: Progress, engine: Engine, topics: Topics, shards: int = 1
    ) -> None:
        self.claim = claim
        self.engine = engine
        self.inputs = {source: ShardInput(source, offset) for source, offset in progress.offsets}
        self.snapshots = SnapshotQueue(self.engine)
        self.stuck_s = 0.0  # how long it has waited for messages that the server has
        self.commits_prepared = claim.commit  # ahead of `claim.commit` until it is written
        self.must_commit = True
        self.commit_in_flight = (
            False  # its last commit is still being written, published or trimmed
        )
        self._progress = progress
        self._topics = topics
        self._shards = shards
        self._committed_s = self._moved_s = self._applied_s = -_HEARTBEAT_S
        self._committed_version = self.engine.version
        self._events: Counter[str] = Counter()
        self._unknown_fields: Counter[UnknownField] = Counter()
        self._snapshots: dict[str, bytes] = {}
        self._asked_ms: int | None = None  # when this round asked for the inputs' ends
        self._unsent_ms: int | None = None  # the oldest arrival behind outputs not yet committed

    @property
    def in_round(self) -> bool:
        """Whether any input still has a message below its watermark."""
        return any(map(ShardInput.has_message_below_watermark, self.inputs.values()))

    @property
    def starved(self) -> bool:
        """Whether it waits for messages that the server has."""
        return any(buffer.is_starved for buffer in self.inputs.values())

    @property
    def has_work(self) -> bool:
        """Whether a step now could apply a message or prepare a commit that is owed."""
        can_merge = not self.starved and any(buffer.rows for buffer in self.inputs.values())
        return (can_merge and not self.engine.full) or (
            self._owes_commit and not self.commit_in_flight
        )

    @property
    def _owes_commit(self) -> bool:
        return self.must_commit or self.engine.has_outputs

    @property
    def has_changed(self) -> bool:
        """Whether the engine or the snapshots have changed since the last commit was prepared."""
        return self.engine.version != self._committed_version or bool(self._snapshots)

    @property
    def _quiet_commit_due_s(self) -> float:
        if not self.has_changed:
            return self._committed_s + _HEARTBEAT_S
        lull_s = max(self._applied_s, self._committed_s) + LULL_S
        return min(lull_s, self._committed_s + _QUIET_COMMIT_S)

    @property
    def checkpoint(self) -> Checkpoint:
        """Its epoch, and the last of its commits that held records."""
        return self._progress.checkpoint

    def begin_round(self, wall_ms: int) -> None:
        """Raise the watermarks. Call this before asking the server for the inputs' ends."""
        self._asked_ms = wall_ms
        for buffer in self.inputs.values():
            buffer.watermark = buffer.fetched

    def set_ends(self, ends: Mapping[Source, int]) -> None:
        """Note where the server says that each input ends."""
        for source, buffer in self.inputs.items():
            buffer.end = ends[source]

    def step(self, wall_ms: int, now_s: float) -> Step:
        """Apply what can be applied, and prepare a commit if one is due."""
        engine, step = self.engine, Step()
        overdue_ms = wall_ms - engine.config.service.catching_up_after
        engine.mark_overdue(max(overdue_ms, self._progress.replaying_before_ms))
        self._apply_round(step)
        if step.oldest_arrival_ms or not self.starved or self._moved_s < 0:
            self._moved_s = now_s
        self.stuck_s = now_s - self._moved_s
        drained = all(not buffer.rows and not buffer.has_backlog for buffer in self.inputs.values())
        if drained and self._asked_ms is not None:
            engine.run_clock(self._asked_ms)
        self._asked_ms = None
        if step.oldest_arrival_ms:
            self._applied_s = now_s
        if not self.commit_in_flight and (self._owes_commit or now_s >= self._quiet_commit_due_s):
            self._prepare_commit(step, wall_ms, now_s)
        self._carry_arrival(step)
        return step

    def take_snapshots(self, now_s: float) -> bool:
        """Take the snapshots that are due, for the next commit. Return whether there were any."""
        if not self.engine.started:
            return False
        is_behind = any(buffer.lag > _BEHIND_BY for buffer in self.inputs.values())
        taken = self.snapshots.take(now_s, sparingly=is_behind)
        self._snapshots |= {snapshot.book: encode(snapshot) for snapshot in taken}
        return bool(taken)

    def _carry_arrival(self, step: Step) -> None:
        """Events whose records wait for a later commit are timed with that commit."""
        oldest_ms = min(filter(None, (step.oldest_arrival_ms, self._unsent_ms)), default=None)
        if self.engine.has_outputs:
            step.oldest_arrival_ms = None
            self._unsent_ms = oldest_ms
        else:
            step.oldest_arrival_ms = oldest_ms
            self._unsent_ms = None

    def _prepare_commit(self, step: Step, wall_ms: int, now_s: float) -> None:
        outputs = self.engine.take_outputs()
        self.snapshots.hurry(self.engine.unsaved_books())
        if int(now_s) != int(self._committed_s):
            self.engine.expire_reservations(wall_ms)
        self.commits_prepared += 1
        self.must_commit = False
        self._committed_s, self._committed_version = now_s, self.engine.version
        self._progress.offsets = [(source, buffer.offset) for source, buffer in self.inputs.items()]
        step.commit = Commit(self._progress, self.engine.take_unsaved(), snapshots=self._snapshots)
        self._snapshots = {}
        step.events = self._events
        self._events = Counter()
        step.unknown_fields = self._unknown_fields
        self._unknown_fields = Counter()
        for output in outputs:
            if self._add_output(step.commit, output):
                step.outputs.append(output)

    def _apply_round(self, step: Step) -> None:
        buffers = list(self.inputs.values())
        for buffer in buffers:
            buffer.has_backlog = buffer.fetched < buffer.end
        if not self.in_round or self.engine.full:
            return
        for earliest, run in merge(buffers):
            assert isinstance(earliest, ShardInput)
            if not earliest.has_message_below_watermark():
                for buffer in buffers:
                    buffer.watermark = 0  # what is left of this round must wait for the next
                break
            self._apply_run(step, earliest, run)
            if self.engine.full:
                break

    def _apply_run(self, step: Step, buffer: ShardInput, run: Run) -> None:
        stop = self.engine.apply(*run)
        buffer.mark_applied(run.batch, stop)
        if self._reports(buffer.source.name):
            self._events[buffer.source.name] += stop - run.start
            self._count_unknown_fields(run.batch, run.start, stop)
        arrival_ms = int(run.batch.columns.arrival[run.start])
        step.oldest_arrival_ms = min(arrival_ms, step.oldest_arrival_ms or arrival_ms)

    def _count_unknown_fields(self, batch: Batch, start: int, stop: int) -> None:
        for unknown, all_rows in batch.unknown_fields.items():
            rows = all_rows[bisect_left(all_rows, start) : bisect_left(all_rows, stop)]
            if batch.changes:
                rows = [row for row in rows if not self._forwards(batch, row)]
            if rows:
                self._unknown_fields[unknown] += len(rows)

    def _forwards(self, batch: Batch, row: int) -> bool:
        """Return whether a message is for another shard, which will count it when it gets there."""
        change = batch.changes.get(row)
        if change is None:
            return False
        return partition_of(root_of(change.book), self._shards) != self.claim.shard

    def _reports(self, topic: str | None) -> bool:
        """Return whether this shard counts a topic's messages and publishes its dead letters.

        Every shard reads every tick, so only the first reports those.
        """
        return topic != self._topics.ticks or self.claim.shard == 0

    def _add_output(self, commit: Commit, output: Output) -> bool:
        """Add an output to a commit. Return False if it is another shard's to publish."""
        if isinstance(output, Misrouted):
            topic = "commands" if output.is_command else "changes"
            commit.outbox.append(Outgoing(topic, output.root, output.payload))
        elif isinstance(output, Rejected):
            if not self._reports(output.cause.topic):
                return False
            commit.dead_letters.append(encode(output))
            commit.outbox.append(Outgoing("dead_letters", None, commit.dead_letters[-1]))
        else:
            commit.breaches.append(encode(output))
            commit.outbox.append(Outgoing("breaches", output.book, commit.breaches[-1]))
            if isinstance(output, CommandRecord):
                commit.audit.append(commit.breaches[-1])
            self._progress.last_record_commit = self.claim.commit + 1
        return True
