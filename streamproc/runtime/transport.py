"""What the shard loop needs from Kafka, or from Redis Streams in its place."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from msgspec import Struct, field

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


class Offset(Struct, frozen=True):
    """Where an input resumes, as Redis and exports store it.

    `next` is the offset of the next message to apply. `last` and `last_checksum` identify the last
    one that was applied, which tells this topic from one that was recreated under its name.
    """

    next: int = field(name="offset")
    last: int = field(name="last_offset", default=-1)
    last_checksum: int = 0


class Outgoing(Struct, array_like=True):
    """A message for one of the `Topics`, named by its field."""

    topic: str
    key: str | None
    payload: bytes


class Checkpoint(NamedTuple):
    """How far a shard is known to have come: its epoch, and its last commit that held records.

    It is kept outside Redis. State that is older than its checkpoint was wiped or rolled back.
    """

    epoch: int
    commit: int


class BacklogFull(Exception):
    """The input has no room until more of it has been applied."""


class Inbox(Protocol):
    """The shard loop, as a transport sees it."""

    def assign(self, shards: set[int] | None) -> None:
        """Set the shards that this process owns. None means that this is being decided."""

    async def wanted(self) -> dict[Source, int]:
        """Return the offset to fetch from for each input with room. Wait briefly if none has."""

    async def idle(self) -> None:
        """Wait until the shards have done all that they can."""

    def deliver(self, fetch: Fetch) -> None:
        """Hand fetched messages to the shards that read their input."""


class Transport(Protocol):
    """Carries a shard's inputs and outputs."""

    name: str
    topics: Topics
    shards: int
    # Whether a shard can move to another process, and its inputs can be read again.
    shared: bool

    def inputs(self, shard: int) -> list[Source]:
        """Return the partitions that a shard reads."""

    async def read(self, inbox: Inbox) -> None:
        """Assign shards and deliver their inputs, until cancelled."""

    async def starts(self, sources: Sequence[Source]) -> dict[Source, int]:
        """Return the offset of the oldest message that each input still holds."""

    async def ends(self, sources: Sequence[Source]) -> dict[Source, int]:
        """Return the offset after each input's last message that can be read.

        The server is asked each time, so nothing acknowledged before the call lies beyond, unless
        an open transaction hides it: see `written_ends`.
        """

    async def poll(self, sources: Sequence[Source], wanted: Mapping[Source, int]) -> Poll:
        """Return the `ends` of `sources`, and any `wanted` messages that come with them."""

    async def written_ends(self, ends: Mapping[Source, int]) -> dict[Source, int]:
        """Return the `ends` of the latest poll, moved past what open transactions hide.

        No message can be read from the start of an open transaction onwards, whoever sent it. An
        input is left out if the server cannot say.
        """

    def acknowledged(self, sources: Sequence[Source]) -> dict[Source, int] | None:
        """Return how far senders have been told that each input is safe.

        None means that only the server knows.
        """

    async def fetch(self, source: Source, offset: int) -> Fetch:
        """Read once, outside the shard loop, from an offset that the input holds."""

    async def append(self, events: Sequence[Addressed]) -> None:
        """Make inputs durable, in this order."""

    async def publish(self, messages: Sequence[Outgoing]) -> None:
        """Send outputs, and return when all are acknowledged."""

    async def read_checkpoint(self, shard: int) -> Checkpoint | None:
        """Return the checkpoint that `note_committed` last stored, if there is one."""

    async def note_committed(
        self, shard: int, offsets: Mapping[Source, Offset], checkpoint: Checkpoint
    ) -> None:
        """Tell the server how far a shard has committed."""
