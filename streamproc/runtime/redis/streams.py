"""Redis Streams in Kafka's place, for one machine and one shard.

A stream entry is a run of messages with one arrival time. Its id is the offset after its last
message, so reading on from an offset is a plain XREAD. A ledger has each topic's first and next
offsets, and the bytes that wait in all of them.
"""

import asyncio
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from streamproc.errors import ServiceError
from streamproc.messages.batch import Source
from streamproc.runtime.failures import OUTAGES, Failures, describe
from streamproc.runtime.findings import Finding
from streamproc.runtime.redis.store import Store
from streamproc.runtime.tasks import cancelled
from streamproc.runtime.topics import Addressed, Topics
from streamproc.runtime.transport import (
    BacklogFull,
    Checkpoint,
    Fetch,
    Inbox,
    Offset,
    Outgoing,
)

_INPUTS = ("ticks", "changes", "commands")
_ENTRY_MESSAGES = 250
_ENTRIES_READ = 32

# It refuses inputs that have gone back, since new messages would hide the loss by filling the gap.
# Each entry counts 64 bytes more than its messages, which is about what Redis keeps for it.
_APPEND = """
local ledger, size = KEYS[1], 0
for i = 2, 4 do
  if tonumber(redis.call('HGET', ledger, 'end ' .. KEYS[i]) or 0) < tonumber(ARGV[i]) then
    return redis.error_reply('ERR it has lost events that were accepted')
  end
end
for i = 5, #ARGV, 3 do size = size + #ARGV[i + 2] + 64 end
local waiting = tonumber(redis.call('HGET', ledger, 'bytes') or 0)
if waiting > 0 and waiting + size > tonumber(ARGV[1]) then return false end
redis.call('HINCRBY', ledger, 'bytes', size)
local now = redis.call('TIME')
local arrival = string.format('%d', now[1] * 1000 + math.floor(now[2] / 1000))
for i = 5, #ARGV, 3 do
  local stream = KEYS[tonumber(ARGV[i])]
  local next = redis.call('HINCRBY', ledger, 'end ' .. stream, ARGV[i + 1])
  redis.call('XADD', stream, string.format('%d-0', next), 'arrival', arrival, 'run', ARGV[i + 2])
end
return redis.call('HMGET', ledger, 'end ' .. KEYS[2], 'end ' .. KEYS[3], 'end ' .. KEYS[4])
"""
# XTRIM comes first: it is allowed when memory is full, and is what frees some.
_DROP_APPLIED = """
for i = 2, #KEYS do
  for _, entry in ipairs(redis.call('XRANGE', KEYS[i], '-', ARGV[i - 1] .. '-0')) do
    local next = string.match(entry[1], '%d+')
    redis.call('XTRIM', KEYS[i], 'MINID', next .. '-1')
    redis.call('HINCRBY', KEYS[1], 'bytes', -(#entry[2][4] + 64))
    redis.call('HSET', KEYS[1], 'start ' .. KEYS[i], next)
  end
end
"""
_unpack_run = msgspec.msgpack.Decoder(list[bytes]).decode


class StreamsTransport:
    """The `Transport` of `serve`. It keeps each input in Redis until it has been committed."""

    name = "Redis Streams"
    shards = 1
    shared = False

    def __init__(self, store: Store, backlog_mb: float = 128) -> None:
        self.topics = Topics()
        self.failures = Failures()
        self._read_error = ""
        self._redis = store.redis
        self._backlog_bytes = int(backlog_mb * 2**20)
        self._ledger = store.key(0, "ledger")
        names = [getattr(self.topics, topic) for topic in _INPUTS]
        self._streams = {Source(name, 0): store.key(0, name) for name in names}
        self._known_ends = dict.fromkeys(self._streams, 0)
        self._keys = [self._ledger, *self._streams.values()]
        self._append = store.redis.register_script(_APPEND)
        self._drop_applied = store.redis.register_script(_DROP_APPLIED)

    def inputs(self, shard: int) -> list[Source]:
        return list(self._streams)

    async def findings(self) -> list[Finding]:
        """Return nothing, since these inputs have no settings of their own."""
        return []

    async def read(self, inbox: Inbox) -> None:
        inbox.assign({0})
        sources = {key.encode(): source for source, key in self._streams.items()}
        while not cancelled():
            demands = (demand for demand in inbox.demands() if demand.has_room)
            after = {self._streams[source]: f"{offset}-0" for source, offset, _ in demands}
            if not after:
                await inbox.stepped()
                continue
            try:
                with self.failures.watching("reading inputs", "streams"):
                    reply = await self._redis.xread(after, count=_ENTRIES_READ, block=50)
            except OUTAGES as error:
                self._read_error = describe(error)
                await asyncio.sleep(0.25)
                continue
            self._read_error = ""
            for key, entries in reply or ():
                inbox.deliver(_fetch(sources[key], entries))

    async def starts(self, sources: Sequence[Source]) -> dict[Source, int]:
        return await self._offsets("start", sources)

    async def first_message(self, source: Source) -> int:
        return (await self.starts([source]))[source]

    async def first_since(self, source: Source, arrival_ms: int) -> int:
        """Return the input's start, since it holds nothing that has been committed."""
        return await self.first_message(source)

    async def ends(self, sources: Sequence[Source]) -> dict[Source, int]:
        known = dict(self._known_ends)
        ends = await self._offsets("end", sources)
        if any(end < known[source] for source, end in ends.items()):
            raise ServiceError(
                "the state in Redis was wiped or rolled back, and accepted events were lost with "
                "it. Restore a backup with `streamproc state import`, and send what came after it "
                "again"
            )
        return self._note_ends(ends)

    def deliver(self, inbox: Inbox) -> bool:
        """Deliver nothing, since `read` hands over each message as it comes."""
        return False

    async def poll(self, sources: Sequence[Source]) -> dict[Source, int]:
        return await self.ends(sources)

    async def acknowledged_ends(self, sources: Sequence[Source]) -> dict[Source, int]:
        """Return the ends from memory, since this process is the only one that appends."""
        return {source: self._known_ends[source] for source in sources}

    def error_of(self, source: Source) -> str:
        return self._read_error

    async def fetch(self, source: Source, offset: int) -> Fetch:
        return _fetch(source, await self._redis.xrange(self._streams[source], offset + 1, count=1))

    async def append(self, events: Sequence[Addressed]) -> None:
        """Store all of the events with one arrival time, or none if the backlog is full."""
        arguments: list[int | bytes] = [self._backlog_bytes, *self._known_ends.values()]
        for key_number, topic in enumerate(_INPUTS, start=2):
            payloads = [event.payload for event in events if event.topic == topic]
            for first in range(0, len(payloads), _ENTRY_MESSAGES):
                run = payloads[first : first + _ENTRY_MESSAGES]
                arguments += [key_number, len(run), msgspec.msgpack.encode(run)]
        ends = await self._append(self._keys, arguments)
        if not ends:
            raise BacklogFull
        self._note_ends(dict(zip(self._streams, (int(end or 0) for end in ends), strict=True)))

    async def publish(self, messages: Sequence[Outgoing]) -> None:
        """Do nothing: the commit has already put each output where the HTTP routes read it."""

    async def read_checkpoint(self, shard: int) -> Checkpoint | None:
        """Return None: `serve` has a `CheckpointFile`, which is checked before it starts."""
        return None

    async def note_committed(
        self, shard: int, offsets: Mapping[Source, Offset], checkpoint: Checkpoint
    ) -> None:
        """Delete the inputs that have been committed, which makes room in the backlog."""
        await self._drop_applied(self._keys, [offsets[source].next for source in self._streams])

    def _note_ends(self, ends: dict[Source, int]) -> dict[Source, int]:
        for source, end in ends.items():
            self._known_ends[source] = max(end, self._known_ends[source])
        return ends

    async def _offsets(self, edge: str, sources: Sequence[Source]) -> dict[Source, int]:
        fields = [f"{edge} {self._streams[source]}" for source in sources]
        offsets = await self._redis.hmget(self._ledger, fields) if fields else []
        return {source: int(offset or 0) for source, offset in zip(sources, offsets, strict=True)}


def _fetch(source: Source, entries: list[tuple[bytes, dict[bytes, Any]]]) -> Fetch:
    payloads: list[bytes] = []
    arrivals: list[int] = []
    for _, fields in entries:
        run = _unpack_run(fields[b"run"])
        payloads += run
        arrivals += [int(fields[b"arrival"])] * len(run)
    end = int(entries[-1][0].partition(b"-")[0])
    start = end - len(payloads)
    return Fetch(source, start, end, range(start, end), arrivals, payloads)
