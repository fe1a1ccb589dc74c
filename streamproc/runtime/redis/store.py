"""Shards' state in Redis: the claim, the fenced commit and the outbox.

A shard's keys share a hash tag, so that one script can touch them all:

| Key            | Holds                                                                    |
|----------------|--------------------------------------------------------------------------|
| `meta`         | the owner's token and URL; the last commit's number, writer's token,     |
|                | `Progress` and outbox                                                    |
| `state`        | the engine's entries                                                     |
| `snapshots`    | each book's latest snapshot                                              |
| `breaches`     | a stream of the latest limit and state records                           |
| `dead-letters` | a stream of the latest rejections                                        |
| `audit`        | a stream of the latest operators' commands                               |
| `webhooks`     | how far along `breaches` each webhook has been sent                      |

One more key, `layout`, has the format version and the number of shards. trends.py has its own.
"""

import logging
import secrets
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import msgspec
from msgspec import Struct
from redis.asyncio import Redis
from redis.exceptions import RedisError, ResponseError

from streamproc.engine import FORMAT_VERSION
from streamproc.errors import ServiceError
from streamproc.messages.batch import Source
from streamproc.runtime.redis.pool import PrimaryPool
from streamproc.runtime.redis.reservations import ReservationCopy
from streamproc.runtime.transport import Checkpoint, Offset, Outgoing

log = logging.getLogger(__name__)

KEYS = ("meta", "state", "snapshots", "breaches", "dead-letters", "audit", "webhooks")
# A dead letter holds its payload, so far fewer of them are kept than breach records.
_DEAD_LETTERS_KEPT = 1000
_COMMANDS_KEPT = 100_000

# Redis refuses a script for want of memory only at its first write, so this is all or nothing.
_COMMIT = """
local meta, state = KEYS[1], KEYS[2]
local owner, commit, entries = unpack(redis.call('HMGET', meta, 'owner', 'commit', 'entries'))
-- A replica may be behind, so its refusal would mean nothing. This empty write fails on one.
if owner ~= ARGV[1] or tonumber(commit or 0) + 1 ~= tonumber(ARGV[2]) then
  redis.call('HDEL', meta, '')
end
if not owner then return 'lost' end
if owner ~= ARGV[1] then return 'fenced' end
if commit == ARGV[2] then return 'done' end  -- sent again because the reply was lost
if tonumber(commit or 0) + 1 ~= tonumber(ARGV[2]) then return 'lost' end
if redis.call('HLEN', state) ~= tonumber(entries or 0) then return 'lost' end
redis.call('HSET', meta, 'writer', owner, 'commit', ARGV[2], 'progress', ARGV[3],
  'outbox', ARGV[4])

local at = 6
local function section()
  local first = at + 1
  at = first + tonumber(ARGV[at])
  return first, at - 1
end
local function in_chunks(command, key)
  local first, last = section()
  for i = first, last, 1000 do
    redis.call(command, key, unpack(ARGV, i, math.min(i + 999, last)))
  end
end
-- An entry's id is a time and a running count, so a reader can tell that it has missed some.
local function append(key, name)
  local first, last = section()
  if first == last then return end
  local ms, count = unpack(redis.call('HMGET', meta, name .. ':ms', name .. ':count'))
  ms = string.format('%d', math.max(tonumber(ms or 0), tonumber(ARGV[5])))
  count = tonumber(count or 0)
  for i = first + 1, last do
    count = count + 1
    redis.call('XADD', key, string.format('%s-%d', ms, count), 'record', ARGV[i])
  end
  redis.call('XTRIM', key, 'MAXLEN', ARGV[first])
  redis.call('HSET', meta, name .. ':ms', ms, name .. ':count', string.format('%d', count))
end
in_chunks('HSET', state)
in_chunks('HDEL', state)
in_chunks('HSET', KEYS[3])
append(KEYS[4], 'breaches')
append(KEYS[5], 'dead-letters')
append(KEYS[6], 'audit')
redis.call('HSET', meta, 'entries', redis.call('HLEN', state))
return 'done'
"""
_TRIM = """
local owner, commit = unpack(redis.call('HMGET', KEYS[1], 'owner', 'commit'))
if owner == ARGV[1] and commit == ARGV[2] then redis.call('HDEL', KEYS[1], 'outbox') end
"""
# Only the primary knows the latest owner, and the empty write fails on any other server.
_OWNER = """
redis.call('HDEL', KEYS[1], '')
return redis.call('HGET', KEYS[1], 'owner')
"""
# Sets a key only if it is as it was read, so as not to undo what another process has written since.
_REPLACE = """
if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('SET', KEYS[1], ARGV[2]) end
"""


class Layout(Struct):
    """The format version, transport and number of shards that the state was made for."""

    format: int
    transport: str
    shards: int


class Progress(Struct):
    """How far a shard has read, as of its last commit."""

    epoch: int
    offsets: list[tuple[Source, Offset]] = msgspec.field(name="places")
    # The number of the last commit that held records.
    last_record_commit: int = msgspec.field(name="announced", default=0)
    # Inputs that arrived before this time are being read for a second time.
    replaying_before_ms: int = 0

    @property
    def checkpoint(self) -> Checkpoint:
        """Its epoch, and its last commit that held records."""
        return Checkpoint(self.epoch, self.last_record_commit)


@dataclass
class Claim:
    """The right to write one shard, until someone else claims it."""

    shard: int
    token: str
    commit: int  # the number of the last commit that was written
    # Changes to entries that were made as the state was read, for the next commit to write.
    unwritten: dict[str, bytes | None] = field(default_factory=dict)
    reservations: ReservationCopy | None = None


class Stored(NamedTuple):
    """What Redis holds of one shard, as of its last commit."""

    progress: Progress | None
    entries: dict[str, bytes]
    outbox: list[Outgoing]
    whole: bool  # false if Redis has evicted, or someone has deleted, a part


@dataclass
class Commit:
    """What one commit writes. Its outbox holds the messages to publish once it is written."""

    progress: Progress
    entries: Mapping[str, bytes | None] = field(default_factory=dict)  # None deletes an entry
    outbox: list[Outgoing] = field(default_factory=list)
    snapshots: dict[str, bytes] = field(default_factory=dict)
    breaches: list[bytes] = field(default_factory=list)
    dead_letters: list[bytes] = field(default_factory=list)
    audit: list[bytes] = field(default_factory=list)


class Fenced(Exception):
    """Someone else has claimed the shard. Nothing was written."""


class StateLost(Exception):
    """Redis no longer has the last commit. Nothing was written."""


class Store:
    """Reads and writes the state of every shard in one Redis.

    It `is_private` if that Redis is in a data folder, whose lock keeps a second `serve` out.
    """

    def __init__(
        self,
        redis: Redis,
        prefix: str = "",
        breach_history: int = 100_000,
        *,
        is_private: bool = False,
    ) -> None:
        self.is_private = is_private
        # redis-py types each reply as one of everything that its options could make it.
        self.redis: Any = redis
        self.namespace = f"{prefix}streamproc"
        self.own_url = ""  # where other workers can reach this process
        pool = redis.connection_pool
        self.sentinels = pool.sentinels if isinstance(pool, PrimaryPool) else None
        self.may_fail_over = bool(self.sentinels)  # see `look_for_replicas`
        self._reservations: dict[int, ReservationCopy] = {}  # by shard, as last committed
        self._breach_history = breach_history
        self._owner = redis.register_script(_OWNER)
        self._commit = redis.register_script(_COMMIT)
        self._trim = redis.register_script(_TRIM)

    @property
    def address(self) -> str:
        """Which Redis and database this is, with no password."""
        options = self.redis.connection_pool.connection_kwargs
        server = options.get("path") or f"{options.get('host')}:{options.get('port', 6379)}"
        if self.sentinels:
            server = self.sentinels.group  # which a failover does not change
        return f"{server}/{options.get('db', 0)}"

    async def look_for_replicas(self) -> None:
        """Set `may_fail_over` if Redis has a replica, or will not say."""
        self.may_fail_over = self.may_fail_over or await self.replicas() != 0

    async def replicas(self) -> int | None:
        """Return how many replicas follow this Redis, or None if it will not say."""
        try:
            count: int | None = (await self.redis.info("replication")).get("connected_slaves")
        except ResponseError:
            return None
        return count

    def key(self, shard: int, name: str) -> str:
        """Return the Redis key of one of a shard's `KEYS`, or of other data that belongs to it."""
        return f"{self.namespace}:{{shard-{shard}}}:{name}"

    async def layout(self) -> Layout | None:
        """Return the stored layout, if there is one. Refuse a format that is too new."""
        saved = await self.redis.get(f"{self.namespace}:layout")
        if saved is None:
            return None
        check_format(msgspec.json.decode(saved)["format"])
        return msgspec.json.decode(saved, type=Layout)

    async def set_layout(self, transport: str, shards: int, *, only_if_new: bool = False) -> None:
        """Store the layout, with this release's format version."""
        layout = msgspec.json.encode(Layout(FORMAT_VERSION, transport, shards))
        await self.redis.set(f"{self.namespace}:layout", layout, nx=only_if_new)

    async def check_layout(self, transport: str, shards: int) -> None:
        """Store the layout if there is none, and refuse state that was made for another.

        State in an older format is marked with this release's. Each format so far holds all that
        the one before it does, so the mark is the whole migration. It keeps an older release from
        opening what is written next, and dropping the parts that it does not know.
        """
        await self.set_layout(transport, shards, only_if_new=True)
        layout = await self.layout()
        if layout and (layout.transport, layout.shards) != (transport, shards):
            raise ServiceError(
                f"the state in Redis is for {layout.shards} partitions on {layout.transport}, but "
                f"there are {shards} on {transport}. Move it with `streamproc state export` and "
                "`streamproc state import`"
            )
        if layout and layout.format < FORMAT_VERSION:
            await self._raise_format(layout.format)
            await self.check_layout(transport, shards)

    async def _raise_format(self, old: int) -> None:
        key = f"{self.namespace}:layout"
        saved = await self.redis.get(key)
        if saved and (layout := msgspec.json.decode(saved, type=Layout)).format == old:
            layout.format = FORMAT_VERSION
            await self.redis.eval(_REPLACE, 1, key, saved, msgspec.json.encode(layout))
            log.info("Raised the state's format from version %d to %d", old, FORMAT_VERSION)

    async def claim(self, shard: int) -> tuple[Claim, Stored]:
        """Fence out every earlier owner, and then read what they left."""
        meta_key = self.key(shard, "meta")
        token = secrets.token_hex(12)
        await self.redis.hset(meta_key, mapping={"owner": token, "url": self.own_url})
        scan = self.redis.hscan_iter(self.key(shard, "state"), count=2000)
        entries = {name: entry async for name, entry in scan}
        meta = await self.redis.hgetall(meta_key)
        if meta.get(b"owner") != token.encode():
            raise Fenced  # so the entries may be from two commits
        claim, stored = Claim(shard, token, int(meta.get(b"commit", 0))), _stored(meta, entries)
        if not stored.whole and await self.redis.hlen(self.key(shard, "state")) != len(entries):
            # A scan's cursor means nothing to another server, or to one that has restarted.
            raise RedisError("its server changed while the state was being read")
        if stored.whole and stored.entries:
            self._restore_reservations(claim, stored, meta.get(b"writer", b"").decode())
        claim.reservations = ReservationCopy.of(token, claim.commit, stored.entries)
        return claim, stored

    def _restore_reservations(self, claim: Claim, stored: Stored, writer: str) -> None:
        """Bring the reservations up to date, if Redis is back at an earlier commit of ours."""
        copy = self._reservations.get(claim.shard)
        if copy is None or copy.token != writer or copy.commit <= claim.commit:
            return
        claim.unwritten = copy.changes_to(stored.entries)
        for name, entry in claim.unwritten.items():
            if entry is None:
                del stored.entries[name]
            else:
                stored.entries[name] = entry
        if claim.unwritten:
            log.info("Restored the reservations of partition %d from memory", claim.shard)

    async def peek(self, shard: int) -> Stored:
        """Read a shard's state as of one commit, without claiming it."""
        async with self.redis.pipeline(transaction=True) as both:
            both.hgetall(self.key(shard, "meta")).hgetall(self.key(shard, "state"))
            return _stored(*await both.execute())

    async def commit(self, claim: Claim, commit: Commit) -> None:
        """Write state, offsets and outputs, all or none. Safe to call again after an error."""
        entries = {**claim.unwritten, **commit.entries} if claim.unwritten else commit.entries
        written = {name: entry for name, entry in entries.items() if entry is not None}
        sections: Sequence[Sequence[Any]] = (
            list(chain.from_iterable(written.items())),
            [name for name in entries if name not in written],
            list(chain.from_iterable(commit.snapshots.items())),
            [self._breach_history, *commit.breaches],
            [_DEAD_LETTERS_KEPT, *commit.dead_letters],
            [_COMMANDS_KEPT, *commit.audit],
        )
        arguments: list[Any] = [
            claim.token,
            claim.commit + 1,
            msgspec.json.encode(commit.progress),
            msgspec.msgpack.encode(commit.outbox),
            time.time_ns() // 1_000_000,
        ]
        for section in sections:
            arguments += [len(section), *section]
        outcome = await self._commit([self.key(claim.shard, name) for name in KEYS], arguments)
        if outcome != b"done":
            raise Fenced if outcome == b"fenced" else StateLost
        claim.commit += 1
        claim.unwritten = {}
        if claim.reservations:
            claim.reservations.follow(entries)
            self._reservations[claim.shard] = claim.reservations

    async def trim(self, claim: Claim) -> None:
        """Empty the outbox, once its messages are acknowledged."""
        await self._trim([self.key(claim.shard, "meta")], [claim.token, claim.commit])

    async def commit_number(self, shard: int) -> int:
        """Return the number of a shard's last commit, or 0 if it has made none."""
        return int(await self.redis.hget(self.key(shard, "meta"), "commit") or 0)

    async def progress(self, shard: int) -> Progress | None:
        """Return how far a shard had read at its last commit, if it has made one."""
        saved = await self.redis.hget(self.key(shard, "meta"), "progress")
        return msgspec.json.decode(saved, type=Progress) if saved else None

    async def honours(self, claim: Claim) -> bool:
        """Return whether a claim is still the shard's latest."""
        owner: bytes | None = await self._owner([self.key(claim.shard, "meta")])
        return owner == claim.token.encode()

    async def records(self, shard: int, stream: str) -> list[bytes]:
        """Return every record that one of a shard's streams keeps, oldest first."""
        entries = await self.redis.xrange(self.key(shard, stream))
        return [fields[b"record"] for _, fields in entries]

    async def erase(self, shard: int) -> None:
        """Delete all of a shard's `KEYS`."""
        await self.redis.delete(*(self.key(shard, name) for name in KEYS))

    async def snapshots(self, shards: int) -> dict[str, bytes]:
        """Return every book's last committed snapshot as JSON, in order of name."""
        books: dict[bytes, bytes] = {}
        for shard in range(shards):
            books |= await self.redis.hgetall(self.key(shard, "snapshots"))
        return {name.decode(): books[name] for name in sorted(books)}

    async def snapshot(self, shard: int, book: str) -> bytes | None:
        """Return one book's last committed snapshot as JSON, if it has one."""
        snapshot: bytes | None = await self.redis.hget(self.key(shard, "snapshots"), book)
        return snapshot


def check_format(version: int) -> None:
    """Refuse state that was written in a format newer than this release reads."""
    if version > FORMAT_VERSION:
        raise ServiceError(
            f"the stored state has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Run the newer release that wrote it"
        )


def _stored(meta: dict[bytes, bytes], entries: dict[bytes, bytes]) -> Stored:
    progress = meta.get(b"progress")
    outbox = meta.get(b"outbox")
    return Stored(
        progress=msgspec.json.decode(progress, type=Progress) if progress else None,
        entries={name.decode(): entry for name, entry in entries.items()},
        outbox=msgspec.msgpack.decode(outbox, type=list[Outgoing]) if outbox else [],
        whole=len(entries) == int(meta.get(b"entries", 0)),
    )
