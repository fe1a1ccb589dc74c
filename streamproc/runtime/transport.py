"""What the shard loop needs from Kafka, or from Redis Streams in its place."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from msgspec import Struct

from streamproc.messages.batch import Source
from streamproc.runtime.topics import Addressed, Topics


class Fetch(NamedTuple):
    """Every message of `source` from offset `start` up to `end`. Offsets may have gaps."""

    source: Source
    start: int
    end: int
    offsets: Sequence[int]
    arrivals: Sequence[int]
    payloads: Sequence[bytes]


class Poll(NamedTuple):
    """Where inputs end, and any messages that came with that answer."""

    fetches: list[Fetch]
    ends: dict[Source, int]


class Place(Struct, frozen=True):
    """Where an input resumes. The last message applied tells its log from a recreated one."""

    offset: int
    last_offset: int = -1
    last_checksum: int = 0


class Outgoing(Struct, array_like=True):
    """A message for one of the `Topics`, named by its field."""

    topic: str
    key: str | None
    payload: bytes


class Witness(NamedTuple):
    """How far a shard is known to have come: its epoch, and its last commit that held records."""

    epoch: int
    commit: int


class BacklogFull(Exception):
    """The input has no room until more of it has been applied."""


class Inbox(Protocol):
    """The shard loop, as a transport sees it."""

    def assign(self, shards: set[int] | None) -> None:
        """These shards are ours; None while that is being decided."""

    async def wanted(self) -> dict[Source, int]:
        """The inputs that have room, and where each goes on. Waits briefly."""

    async def idle(self) -> None:
        """Until the shards have done all that they can."""

    def deliver(self, fetch: Fetch) -> None: ...


class Transport(Protocol):
    name: str
    topics: Topics
    shards: int
    # Whether a shard can move to another process, and its inputs can be read again.
    shared: bool

    def inputs(self, shard: int) -> list[Source]: ...

    async def read(self, inbox: Inbox) -> None:
        """Assign shards and deliver their inputs, until cancelled."""

    async def starts(self, sources: Sequence[Source]) -> dict[Source, int]: ...

    async def ends(self, sources: Sequence[Source]) -> dict[Source, int]:
        """Asked of the server each time: nothing acknowledged before the call lies beyond."""

    async def poll(self, sources: Sequence[Source], wanted: Mapping[Source, int]) -> Poll:
        """The `ends`, and what of `wanted` can be had at no further cost."""

    def acknowledged(self, sources: Sequence[Source]) -> dict[Source, int] | None:
        """How far senders have been told that the inputs are safe; None if the server must say."""

    async def fetch(self, source: Source, offset: int) -> Fetch:
        """One read, outside the shard loop, from an offset that the log has."""

    async def append(self, events: Sequence[Addressed]) -> None:
        """Make inputs durable, in this order."""

    async def publish(self, messages: Sequence[Outgoing]) -> None:
        """Returns when all are acknowledged."""

    async def witness(self, shard: int) -> Witness | None:
        """What `release` last noted. It lives outside Redis, so it shows a loss of state."""

    async def release(self, shard: int, places: Mapping[Source, Place], witness: Witness) -> None:
        """The shard has committed this far."""
