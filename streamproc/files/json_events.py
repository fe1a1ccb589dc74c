"""Files of events in JSON. The engine judges each event, so they pass through untouched."""

import io
import re
from collections.abc import Iterator

import ijson
import msgspec

from streamproc.errors import UsageError
from streamproc.files.messages import Message
from streamproc.files.tables.documents import Document
from streamproc.files.tables.text import Encoding, open_text, unicode_codec
from streamproc.messages.batch import Source

_encode_exactly = msgspec.json.Encoder(decimal_format="number").encode
_JSON_LINES_NAME = re.compile(r"\.(jsonl|ndjson)(\.\w+)?$", re.IGNORECASE)
_OBJECT_LINE = re.compile(r'^\s*\{\s*"', re.MULTILINE)
_ARRAY = re.compile(r"\s*\[\s*[{\]]")
_INDENTED_OBJECT = re.compile(r'\s*\{[ \t]*\n\s*"')


def json_messages(document: Document, head: bytes) -> Iterator[Message] | None:
    """None if the document is not JSON."""
    codec = unicode_codec(head)
    start = head[:4096].decode(codec, "replace").replace("\r", "\n")
    # Bad bytes reach the engine as they are, to be refused there with their line.
    encoding = Encoding(codec, "surrogateescape" if codec.startswith("utf-8") else "replace")
    named_lines = _JSON_LINES_NAME.search(document.name) is not None
    first_line, _, rest = start.strip().partition("\n")
    # An array on one line with more lines after it is one bad event among others.
    if _ARRAY.match(start) and not (first_line.rstrip().endswith("]") and rest):
        return _values(document, encoding, "item")
    if _INDENTED_OBJECT.match(start):
        return _values(document, encoding, "")
    if named_lines or start.lstrip().startswith("{") or _OBJECT_LINE.search(start):
        return _lines(document, encoding)
    return None


def _lines(document: Document, encoding: Encoding) -> Iterator[Message]:
    source = Source(document.name)
    with open_text(document, encoding) as text:
        for number, line in enumerate(text, start=1):
            # Files that were joined keep a byte-order mark at each join.
            if payload := line.strip(" \t\n\ufeff"):
                yield Message(source, number, payload.encode(errors="surrogateescape"))


def _values(document: Document, encoding: Encoding, prefix: str) -> Iterator[Message]:
    """Events that are not one to a line. Each one's number stands for its line."""
    source, number = Source(document.name), 0
    with open_text(document, encoding) as text:
        try:
            values = ijson.items(_Utf8(text), prefix, multiple_values=True)
            for number, value in enumerate(values, start=1):
                yield Message(source, number, _encode_exactly(value))
        except (ijson.JSONError, ValueError, ArithmeticError, RecursionError) as error:
            problem = str(error).partition("\n")[0][:200]
            raise UsageError(
                f"{document.name} is not valid JSON after {number:,} events: {problem}"
            ) from None


class _Utf8:
    def __init__(self, text: io.TextIOWrapper) -> None:
        self._text = text

    def read(self, size: int) -> bytes:
        return self._text.read(size).encode(errors="surrogateescape")
