"""A copy of the reservations that this process has committed.

A shard's other state follows from its inputs, so it can be made again when Redis loses the last
commits. Reservations come from requests, and no topic has them.
"""

from collections.abc import Mapping
from dataclasses import dataclass

_PREFIX = "reserved/"


@dataclass
class ReservationCopy:
    """The entries that hold one shard's reservations, as of a commit made under a claim's token."""

    token: str
    commit: int
    entries: dict[str, bytes]

    @classmethod
    def of(cls, token: str, commit: int, entries: Mapping[str, bytes]) -> "ReservationCopy":
        """Copy the reservations out of all of a shard's entries."""
        return cls(token, commit, _reservations_in(entries))

    def follow(self, changes: Mapping[str, bytes | None]) -> None:
        """Take in the next commit's changes to the shard's entries."""
        self.commit += 1
        for name, entry in changes.items():
            if entry is None:
                self.entries.pop(name, None)
            elif name.startswith(_PREFIX):
                self.entries[name] = entry

    def changes_to(self, entries: Mapping[str, bytes]) -> dict[str, bytes | None]:
        """Return the changes that give a shard's entries these reservations, and no others."""
        stored = _reservations_in(entries)
        names = stored.keys() | self.entries.keys()
        return {
            name: self.entries.get(name)
            for name in names
            if stored.get(name) != self.entries.get(name)
        }


def _reservations_in(entries: Mapping[str, bytes]) -> dict[str, bytes]:
    return {name: entry for name, entry in entries.items() if name.startswith(_PREFIX)}
