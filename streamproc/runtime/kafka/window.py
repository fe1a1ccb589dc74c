"""The messages of one partition that have come from Kafka, and that a shard may still ask for."""

from collections import deque

from streamproc.messages.batch import Source
from streamproc.runtime.transport import Fetch

# A load of 1 is this many messages, or this many bytes, or this many separate fetches.
_ROWS = 20_000
_BYTES = 4 * 2**20
_FETCHES = 200
# A shard that falls this far behind the furthest one must be read for separately.
_LOAD_KEPT_BEHIND = 2


class Window:
    """Holds every message of `source` from offset `start` up to `end`, as it was fetched."""

    def __init__(self, source: Source, start: int) -> None:
        self.source = source
        self.start = start
        self.end = start
        self.error = ""  # the latest that Kafka has given, unless a message has come since
        self._held: deque[tuple[Fetch, float]] = deque()  # each with its load

    def covers(self, offset: int) -> bool:
        """Return whether it holds the messages from `offset` on, or soon will."""
        return self.start <= offset <= self.end + _ROWS

    def add(self, fetch: Fetch) -> None:
        """Take the fetch that comes next."""
        assert fetch.start == self.end < fetch.end
        size = sum(map(len, fetch.payloads))
        self._held.append((fetch, max(len(fetch.offsets) / _ROWS, size / _BYTES, 1 / _FETCHES)))
        self.end = fetch.end
        self.error = ""

    def at(self, offset: int) -> Fetch | None:
        """Return the fetch that spans `offset`, if it is here."""
        return next((fetch for fetch, _ in self._held if fetch.start <= offset < fetch.end), None)

    def load_from(self, offset: int) -> float:
        """Return the load of the fetches that end after `offset`."""
        return sum(load for fetch, load in self._held if fetch.end > offset)

    def drop_passed(self, slowest: int, furthest: int) -> None:
        """Drop what the slowest shard has passed, and what lies too far behind the furthest."""
        load_behind = sum(load for fetch, load in self._held if fetch.end <= furthest)
        while self._held and (self._held[0][0].end <= slowest or load_behind > _LOAD_KEPT_BEHIND):
            fetch, load = self._held.popleft()
            load_behind -= load
            self.start = fetch.end
