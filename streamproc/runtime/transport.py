"""What the shard loop needs from Kafka, or from Redis Streams in its place."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from msgspec import Struct, field

from streamproc.messages.batch import Source
from streamproc.runtime.failures import Failures
from streamproc.runtime.findings import Finding
from streamproc.runtime.topics import Addressed, Topics


class Fetch(NamedTuple):
    """Every message of `source` from offset `start` up to `end`. Offsets may have gaps."""

    source: Source
    start: int
    end: int
    offsets: Sequence[int]
    arrivals: Sequence[int]
    payloads: Sequence[bytes]


class Demand(NamedTuple):
    """The offset that one shard needs next from an input, and whether it can take more now."""

    source: Source
    offset: int
    has_room: bool


class Offset(Struct, frozen=True):
    """Where an input resumes, as Redis and exports store it.

    `next` is the offset of the next message to apply. `last` and `last_checksum` identify the last
    one that was applied, which tells this topic from one that was recreated under its name.
    """

    next: int = field(name="offset")
    last: int = field(name="last_offset", default=-1)
    last_checksum: int = 0
    last_arrival_ms: int = 0  # or 0 if it is not known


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

    def demands(self) -> list[Demand]:
        """Return where each shard stands in each of its inputs."""

    async def stepped(self) -> None:
        """Wait briefly for the shards to take a step, which may change their demands."""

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
    failures: Failures  # of the whole process

    def inputs(self, shard: int) -> list[Source]:
        """Return the partitions that a shard reads."""

    async def findings(self) -> list[Finding]:
        """Return the ways in which the inputs are not as the guarantees assume."""

    async def read(self, inbox: Inbox) -> None:
        """Assign shards and deliver their inputs, until cancelled."""

    async def starts(self, sources: Sequence[Source]) -> dict[Source, int]:
        """Return the oldest offset that each input can be read from."""

    async def first_message(self, source: Source) -> int:
        """Return the input's start, or a later offset if its first messages have been compacted."""

    async def first_since(self, source: Source, arrival_ms: int) -> int:
        """Return the offset of the first message that may have arrived at or after that time."""

    async def ends(self, sources: Sequence[Source]) -> dict[Source, int]:
        """Return the offset after each input's last message that can be read.

        The server is asked each time, so nothing acknowledged before the call lies beyond, unless
        an open transaction hides it: see `acknowledged_ends`.
        """

    def deliver(self, inbox: Inbox) -> bool:
        """Hand the shards any messages that have come since `read` last did. Return if any had."""

    async def poll(self, sources: Sequence[Source]) -> dict[Source, int]:
        """Return the `ends` of the shards' inputs. Raise if what was delivered is not theirs."""

    async def acknowledged_ends(self, sources: Sequence[Source]) -> dict[Source, int]:
        """Return ends past every message that was acknowledged to its sender before this call.

        No message can be read from the start of an open transaction onwards, whoever sent it, so
        these may lie beyond the `ends`.
        """

    def error_of(self, source: Source) -> str:
        """Return why an input's messages are not arriving, or an empty string if not known."""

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
