"""One shard in memory: its engine, its inputs, and the commit that each step makes."""

import zlib
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from msgspec.structs import replace

from streamproc.engine.state import Saver
from streamproc.inputs.decoding import decode_batch, decode_change, decode_command, decode_tick
from streamproc.inputs.merge import Lane, Run, merge
from streamproc.messages.batch import Batch, Source
from streamproc.messages.records import CommandRecord, Misrouted, Output, Rejected, encode
from streamproc.runtime.redis.store import Claim, Commit, Progress
from streamproc.runtime.shards.snapshot_queue import SnapshotQueue
from streamproc.runtime.topics import Topics
from streamproc.runtime.transport import Fetch, Outgoing, Place, Witness

_LANE_ROWS = 20_000
_LANE_BYTES = 4 * 2**20
_BEHIND_BY = 5000
# An idle shard still commits this often, which is how it learns that it has been fenced.
_HEARTBEAT_S = 1.0
# Work that has led to no output can wait for a lull, or so long: a crash only has it done again.
LULL_S, _QUIET_COMMIT_S = 0.02, 0.25


def decode_fetch(fetch: Fetch, topics: Topics) -> Batch:
    decoders = {topics.ticks: decode_tick, topics.commands: decode_command}
    decode = decoders.get(fetch.source.name, decode_change)
    sources = [fetch.source] * len(fetch.offsets)
    return decode_batch(sources, fetch.offsets, fetch.arrivals, fetch.payloads, decode)


class Input(Lane):
    def __init__(self, source: Source, place: Place) -> None:
        super().__init__()
        self.source = source
        self.place = place
        self.fetched = place.offset  # the next offset to fetch
        self.vouched = place.offset  # `fetched`, just before the server was last asked for `end`
        self.end = place.offset
        self._bytes = 0

    @property
    def has_room(self) -> bool:
        return not self.rows or (self.rows < _LANE_ROWS and self._bytes < _LANE_BYTES)

    def has_vouched(self) -> bool:
        return bool(self.rows) and self.next_offset < self.vouched

    @property
    def lag(self) -> int:
        return max(0, self.end - self.place.offset)

    def takes(self, fetch: Fetch) -> bool:
        """What does not join up, or does not fit, will be asked for again."""
        return fetch.start <= self.fetched < fetch.end and self.has_room

    def offer(self, fetch: Fetch, batch: Batch) -> None:
        """Take what is new."""
        if self.takes(fetch):
            rows = self.rows
            self.add(batch, bisect_left(fetch.offsets, self.fetched))
            if self.rows > rows:
                self._bytes += batch.size
            self.fetched = fetch.end
            if not self.rows:  # there were only transaction markers
                self.place = replace(self.place, offset=self.fetched)

    def applied(self, batch: Batch, stop: int) -> None:
        self.advance(stop)
        if stop == len(batch):
            self._bytes -= batch.size
        offset = self.next_offset if self.rows else self.fetched
        self.place = Place(offset, batch.offsets[stop - 1], zlib.crc32(batch.payloads[stop - 1]))


@dataclass
class Step:
    """What a step did. A quiet one may leave its commit to a later step."""

    commit: Commit | None = None
    outputs: list[Output] = field(default_factory=list)
    events: Counter[str] = field(default_factory=Counter)  # that the commit covers, by topic
    oldest_arrival_ms: int | None = None


class Shard:
    """Works in rounds, so that a message which is still on its way is never overtaken.

    A round vouches for the messages fetched so far, and then asks the server where each input
    ends. Whatever was sent before a vouched message lies before those ends, so the merge waits
    for it. The round is over when the next message to apply is not a vouched one.
    """

    def __init__(self, claim: Claim, progress: Progress, saver: Saver, topics: Topics) -> None:
        self.claim = claim
        self.engine = saver.engine
        self.inputs = {source: Input(source, place) for source, place in progress.places}
        self.snapshots = SnapshotQueue(self.engine)
        self.stuck_s = 0.0  # how long it has waited for messages that the server has
        self.steps = claim.commit  # the number of the latest commit that has been made up
        self.must_commit = True
        self.settling = False  # its last commit is still being written, published or trimmed
        self._progress = progress
        self._saver = saver
        self._topics = topics
        self._committed_s = self._moved_s = self._applied_s = -_HEARTBEAT_S
        self._committed_version = self.engine.version
        self._events: Counter[str] = Counter()
        self._snapshots: dict[str, bytes] = {}
        self._asked_ms: int | None = None
        self._unsent_ms: int | None = None

    @property
    def in_round(self) -> bool:
        return any(map(Input.has_vouched, self.inputs.values()))

    @property
    def starved(self) -> bool:
        """Whether it waits for messages that the server has."""
        return any(not lane.rows and lane.fetched < lane.end for lane in self.inputs.values())

    @property
    def has_work(self) -> bool:
        can_merge = not self.starved and any(lane.rows for lane in self.inputs.values())
        return (can_merge and not self.engine.full) or (self._owes_commit and not self.settling)

    @property
    def _owes_commit(self) -> bool:
        return self.must_commit or self.engine.has_outputs

    @property
    def has_changed(self) -> bool:
        return self.engine.version != self._committed_version or bool(self._snapshots)

    @property
    def _quiet_commit_due_s(self) -> float:
        if not self.has_changed:
            return self._committed_s + _HEARTBEAT_S
        lull_s = max(self._applied_s, self._committed_s) + LULL_S
        return min(lull_s, self._committed_s + _QUIET_COMMIT_S)

    @property
    def witness(self) -> Witness:
        return Witness(self._progress.epoch, self._progress.announced)

    def begin_round(self, wall_ms: int) -> None:
        self._asked_ms = wall_ms
        for lane in self.inputs.values():
            lane.vouched = lane.fetched

    def set_ends(self, ends: Mapping[Source, int]) -> None:
        for source, lane in self.inputs.items():
            lane.end = ends[source]

    def step(self, wall_ms: int, now_s: float) -> Step:
        """Apply what can be applied, and make up a commit if one is due."""
        engine, step = self.engine, Step()
        overdue_ms = wall_ms - engine.config.service.catching_up_after
        engine.overdue_before_ms = max(overdue_ms, self._progress.replaying_before_ms)
        self._apply_round(step)
        if step.oldest_arrival_ms or not self.starved or self._moved_s < 0:
            self._moved_s = now_s
        self.stuck_s = now_s - self._moved_s
        drained = all(not lane.rows and not lane.backlog for lane in self.inputs.values())
        if drained and self._asked_ms is not None:
            engine.run_clock(self._asked_ms)
        self._asked_ms = None
        if step.oldest_arrival_ms:
            self._applied_s = now_s
        if not self.settling and (self._owes_commit or now_s >= self._quiet_commit_due_s):
            self._make_commit(step, wall_ms, now_s)
        self._carry_arrival(step)
        return step

    def take_snapshots(self, now_s: float) -> bool:
        """For the next commit. Says whether any were due."""
        if not self.engine.started:
            return False
        is_behind = any(lane.lag > _BEHIND_BY for lane in self.inputs.values())
        taken = self.snapshots.take(now_s, sparingly=is_behind)
        self._snapshots |= {each.book: encode(each) for each in taken}
        return bool(taken)

    def _carry_arrival(self, step: Step) -> None:
        """Events whose records wait for a later commit are timed with that commit."""
        oldest_ms = min(filter(None, (step.oldest_arrival_ms, self._unsent_ms)), default=None)
        if self.engine.has_outputs:
            step.oldest_arrival_ms, self._unsent_ms = None, oldest_ms
        else:
            step.oldest_arrival_ms, self._unsent_ms = oldest_ms, None

    def _make_commit(self, step: Step, wall_ms: int, now_s: float) -> None:
        outputs = self.engine.take_outputs()
        self.snapshots.hurry(self.engine.portfolio.unsaved)
        if int(now_s) != int(self._committed_s):
            self.engine.reservations.expire(wall_ms)
        self.steps, self.must_commit = self.steps + 1, False
        self._committed_s, self._committed_version = now_s, self.engine.version
        self._progress.places = [(source, lane.place) for source, lane in self.inputs.items()]
        step.commit = Commit(self._progress, self._saver.changes(), snapshots=self._snapshots)
        step.events, self._events, self._snapshots = self._events, Counter(), {}
        step.outputs = [output for output in outputs if self._add_output(step.commit, output)]

    def _apply_round(self, step: Step) -> None:
        lanes = list(self.inputs.values())
        for lane in lanes:
            lane.backlog = lane.fetched < lane.end
        if not self.in_round or self.engine.full:
            return
        for next_lane, run in merge(lanes):
            assert isinstance(next_lane, Input)
            if not next_lane.has_vouched():
                for lane in lanes:
                    lane.vouched = 0  # what is left of this round must wait for the next
                break
            self._apply_run(step, next_lane, run)
            if self.engine.full:
                break

    def _apply_run(self, step: Step, lane: Input, run: Run) -> None:
        stop = self.engine.apply(*run)
        lane.applied(run.batch, stop)
        if self._reports(lane.source.name):
            self._events[lane.source.name] += stop - run.start
        arrival_ms = int(run.batch.columns.arrival[run.start])
        step.oldest_arrival_ms = min(arrival_ms, step.oldest_arrival_ms or arrival_ms)

    def _reports(self, topic: str | None) -> bool:
        """Every shard reads every tick, and the first speaks for all."""
        return topic != self._topics.ticks or self.claim.shard == 0

    def _add_output(self, commit: Commit, output: Output) -> bool:
        """False if it is another shard's to publish."""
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
            self._progress.announced = self.claim.commit + 1
        return True
