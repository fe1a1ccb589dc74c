"""Finds the documents in files, folders and archives, and refuses an archive that is a bomb."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial, reduce
from pathlib import Path, PurePosixPath
from typing import IO, Any

from streamproc.errors import UsageError

STANDARD_INPUT = "-"
# Tick files shrink about tenfold, and only a file of one repeated line nears a thousandfold.
MAX_EXPANSION = 200
ALWAYS_ALLOWED_BYTES = 32 << 20
MAX_EXPANDED_BYTES = 20 << 30
MAX_WORKBOOK_BYTES = 512 << 20  # a workbook is held in memory
MAX_SHEET_CELLS = 20_000_000
MAX_NESTING = 3

_BLOCK_BYTES = 1 << 18
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_CELL = re.compile(rb'[<:]c r="([A-Z]{1,3})([0-9]{1,9})"[^>/]*>')  # one that has content
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
# zipfile raises RuntimeError for a password, and its subclass for an unknown method.
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


class NoTableError(UsageError):
    """Not rates, positions or events at all, as the read-me in a folder or a sheet of notes."""


@dataclass
class Document:
    """Bytes that can be read more than once."""

    name: str
    labels: tuple[str, ...]  # its own name, then those of the archive and folder around it
    opener: Opener
    size: int
    disk_bytes: float  # its share of the file that holds it, for the progress bar
    is_workbook: bool = False
    progress: Callable[[float], None] = lambda more_bytes: None
    _furthest: int = 0

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with _explained(self.name), self.opener() as stream:
            yield io.BufferedReader(_Watched(stream, self.reach), _BLOCK_BYTES)

    def head(self, size: int = _BLOCK_BYTES) -> bytes:
        with _explained(self.name), self.opener() as stream:
            return stream.read(size)

    def reach(self, position: int) -> None:
        """Move the progress bar. Reading a part again does not count."""
        if position > self._furthest:
            self.progress(self.disk_bytes * (position - self._furthest) / max(self.size, position))
            self._furthest = position


class _Watched(io.RawIOBase):
    def __init__(self, stream: IO[bytes], reach: Callable[[int], None]) -> None:
        self._stream, self._reach, self._position = stream, reach, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        self._reach(self._position)
        return len(data)


def files_in(path: Path) -> list[Path]:
    """The file itself, or each file under a folder but for the hidden ones."""
    if not path.is_dir():
        return [path]
    found = (each for each in path.rglob("*") if each.is_file())
    return sorted(each for each in found if not _is_hidden(each.relative_to(path).parts))


def documents_in(path: Path) -> list[Document]:
    """What a file holds, with every archive opened and checked."""
    with _explained(str(path)):
        if str(path) != STANDARD_INPUT and path.is_file():
            size = path.stat().st_size
            labels = (path.name, path.absolute().parent.name)
            document = Document(str(path), labels, partial(_open, path), size, size)
        else:
            document = _copy_of_pipe(path)
    return list(_Unpacker(document).unpack(document))


class _Unpacker:
    """Archives within one file share one allowance."""

    def __init__(self, outer: Document) -> None:
        self._name = outer.name
        self._left_bytes = _allowance(outer.size)

    def unpack(self, document: Document, depth: int = 0) -> Iterator[Document]:
        magic = document.head(8)
        inflate = next((v for k, v in _COMPRESSIONS.items() if magic.startswith(k)), None)
        if inflate is None and not magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            yield replace(document, is_workbook=magic.startswith(_OLD_WORKBOOK))
            return
        if depth > MAX_NESTING:
            raise UsageError(f"{self._name} has archives over {MAX_NESTING} deep: unpack it first")
        with _explained(document.name):
            inner = [self._inflated(document, inflate)] if inflate else self._members(document)
        if inner is None:
            yield replace(document, is_workbook=True)
            return
        for each in inner:
            yield from self.unpack(each, depth + 1)

    def _inflated(self, document: Document, inflate: Callable[[IO[bytes]], Any]) -> Document:
        # A gzip file's own word on its size wraps at 4 GB, so it is measured by inflating it.
        size = 0
        with document.opener() as packed, inflate(packed) as stream:
            while block := stream.read(_BLOCK_BYTES):
                size += len(block)
                self._spend(len(block))
                if size > _allowance(packed.tell()):
                    raise self._refusal()

        @contextmanager
        def opener() -> Iterator[IO[bytes]]:
            with document.opener() as packed, inflate(packed) as stream:
                yield stream

        return replace(document, opener=opener, size=size)

    def _members(self, document: Document) -> list[Document] | None:
        """None if the archive is a workbook."""
        with document.opener() as packed, zipfile.ZipFile(packed) as archive:
            total = sum(member.file_size for member in archive.infolist())
            self._spend(total)
            if _WORKBOOK_PARTS.intersection(archive.namelist()):
                _check_workbook(document.name, archive, total)
                return None
            members = sorted(archive.infolist(), key=lambda member: member.filename)
        return [
            _member(document, member, member.file_size / max(total, 1))
            for member in members
            if not member.is_dir() and not _is_hidden(PurePosixPath(member.filename).parts)
        ]

    def _spend(self, size: int) -> None:
        self._left_bytes -= size
        if self._left_bytes < 0:
            raise self._refusal()

    def _refusal(self) -> UsageError:
        return UsageError(
            f"{self._name} expands past the limit for an archive: {MAX_EXPANSION} times its size, "
            f"and at most {MAX_EXPANDED_BYTES >> 30} GB. If you trust it, unpack it first"
        )


def _allowance(packed_bytes: int) -> int:
    return min(MAX_EXPANDED_BYTES, max(ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * packed_bytes))


def _check_workbook(name: str, archive: zipfile.ZipFile, expanded_bytes: int) -> None:
    if expanded_bytes > MAX_WORKBOOK_BYTES:
        limit = f"{MAX_WORKBOOK_BYTES >> 20} MB"
        raise UsageError(f"{name} expands past the limit for a workbook, {limit}: save it as CSV")
    for part in archive.infolist():
        rows = columns = 0
        # A part that understates its size fails its checksum here, before it is loaded whole.
        with archive.open(part) as stream:
            while block := stream.read(_BLOCK_BYTES):
                if cells := _CELL.findall(block):
                    rows = max(rows, *(int(row) for _, row in cells))
                    columns = max(columns, *map(_column_number, {each for each, _ in cells}))
        # A sheet is loaded as a full grid, so one stray cell in a far corner fills the memory.
        if rows * columns > MAX_SHEET_CELLS:
            raise UsageError(
                f"{name} has a sheet of {rows:,} rows by {columns:,} columns, past the limit of "
                f"{MAX_SHEET_CELLS:,} cells: delete any stray cell, or save it as CSV"
            )


def _column_number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0)


def _member(archive: Document, member: zipfile.ZipInfo, share: float) -> Document:
    @contextmanager
    def opener() -> Iterator[IO[bytes]]:
        with archive.opener() as packed, zipfile.ZipFile(packed) as opened:
            yield opened.open(member)

    shown = "".join(char if char.isprintable() else "?" for char in member.filename)
    labels = (*reversed(PurePosixPath(shown).parts), *archive.labels)
    name = f"{archive.name}/{shown}"
    return Document(name, labels, opener, member.file_size, archive.disk_bytes * share)


def _copy_of_pipe(path: Path) -> Document:
    copy = tempfile.TemporaryFile()  # noqa: SIM115 - it lasts as long as the document
    if str(path) == STANDARD_INPUT:
        shutil.copyfileobj(sys.stdin.buffer, copy)
    else:
        with path.open("rb") as pipe:
            shutil.copyfileobj(pipe, copy)

    @contextmanager
    def opener() -> Iterator[IO[bytes]]:
        copy.seek(0)
        yield copy

    return Document(str(path), (), opener, copy.tell(), 0)


def _open(path: Path) -> IO[bytes]:
    return path.open("rb")


def _is_hidden(parts: tuple[str, ...]) -> bool:
    """Also what macOS adds to an archive, and the lock that Excel keeps beside a workbook."""
    return any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in parts)


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UsageError(f"cannot read {name}: {error.strerror or error}") from None
    except _DAMAGE as error:
        raise UsageError(f"cannot read {name}: the archive is damaged or locked: {error}") from None
