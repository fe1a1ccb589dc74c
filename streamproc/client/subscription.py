"""Drops repeats, notices gaps, and keeps a subscriber's place."""

from collections.abc import Iterator
from pathlib import Path

import msgspec
from msgspec import Struct

from streamproc.messages.records import BookRecord

_KNOWN_TYPES = ("limit", "state", "command")


class Gap(Struct, frozen=True):
    """Records `first` to `last` of a book never came. Read the book afresh.

    With an empty `book`, records of any books may be lost, and the numbers are 0.
    """

    book: str
    epoch: int
    first: int
    last: int


class _Heading(Struct):
    type: str
    book: str
    epoch: int
    seq: int


class Bookmark(Struct):
    cursor: str = ""
    offsets: dict[int, int] = {}
    books: dict[str, tuple[int, int]] = {}  # each one's last epoch and seq
    joined_late: bool = False

    @classmethod
    def read(cls, file: Path | None) -> "Bookmark | None":
        return msgspec.json.decode(file.read_bytes(), type=cls) if file and file.exists() else None

    def write(self, file: Path | None) -> None:
        if file:
            partial = file.with_name(file.name + ".partial")
            partial.write_bytes(msgspec.json.encode(self))
            partial.replace(file)

    def admit(self, payload: bytes | None) -> Iterator[BookRecord | Gap]:
        """Nothing for a repeat. The record counts as seen once this is exhausted.

        None stands for records that are no longer kept.
        """
        if payload is None:
            yield Gap("", 0, 0, 0)
            return
        heading = msgspec.json.decode(payload, type=_Heading)
        last = self.books.get(heading.book)
        if last and (heading.epoch, heading.seq) <= last:
            return
        expected = last[1] + 1 if last and last[0] == heading.epoch else 1
        if heading.seq > expected and (last or not self.joined_late):
            yield Gap(heading.book, heading.epoch, expected, heading.seq - 1)
        if heading.type in _KNOWN_TYPES:
            yield msgspec.json.decode(payload, type=BookRecord)
        self.books[heading.book] = (heading.epoch, heading.seq)
