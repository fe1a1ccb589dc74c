"""Works out how a document's text is encoded, and opens it."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from streamproc.errors import UsageError
from streamproc.files.tables.documents import Document, NoTableError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UTF8 = "utf-8-sig"
_CODE_PAGES = "cp1250 cp1251 cp1252 cp1253 cp1254 cp932 gb18030 cp949 big5"
_WESTERN_STRAYS = "streamproc.western"
# Bytes that are not UTF-8 and do not look like a western word or sign: three in a row, or a
# sign inside a word.
_NOT_WESTERN = re.compile(
    "[\udc80-\udcff]{3}|[\udc81-\udc91\udc98-\udc9f\udca1-\udcbf][A-Za-z\udcc0-\udcff]"
    "|(?<![A-Za-z])[\udcc0-\udcff]{2}(?![A-Za-z])"
)


class Encoding(NamedTuple):
    codec: str
    errors: str = "strict"
    assumed: str | None = None  # the code page, where nothing marks it
    doubtful: bool = False  # so much so that no book may be named by it


def _western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error(_WESTERN_STRAYS, _western)


def unicode_codec(head: bytes) -> str:
    """The codec that a byte-order mark or a pattern of zero bytes shows, else UTF-8."""
    for mark, codec in _MARKS:
        if head.startswith(mark):
            return codec
    even, odd = head[:400:2].count(0), head[1:400:2].count(0)
    if abs(even - odd) > len(head[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return _UTF8


def encoding_of(head: bytes, given: str | None) -> Encoding:
    """`given` is for text that is not Unicode: a file that is needs no telling."""
    codec = unicode_codec(head)
    if codec != _UTF8:
        return Encoding(codec)
    text = codecs.getincrementaldecoder(_UTF8)("surrogateescape").decode(head)
    has_strays = re.search("[\udc80-\udcff]", text) is not None
    if given and (has_strays or head.isascii()):
        return Encoding(given)
    if not has_strays:
        return Encoding(_UTF8, _WESTERN_STRAYS)
    if not _NOT_WESTERN.search(text):
        return Encoding(_UTF8, _WESTERN_STRAYS, assumed="cp1252")
    from charset_normalizer import from_bytes

    telling = b"\n".join(line for line in head.splitlines()[:-1] or [head] if not line.isascii())
    best = from_bytes(telling[:8192], cp_isolation=_CODE_PAGES.split()).best()
    codec = best.encoding if best else "cp1252"
    return Encoding(codec, "replace", assumed=codec, doubtful=True)


def check_is_text(name: str, sample: str) -> None:
    if len(re.findall("[\x00-\x08\x0e-\x19]", sample[:4096])) > 2 + len(sample[:4096]) / 20:
        raise NoTableError(f"{name} is not text, a workbook or an archive")


@contextmanager
def open_text(document: Document, encoding: Encoding) -> Iterator[io.TextIOWrapper]:
    """Every kind of line end reads as `\\n`."""
    try:
        with document.open() as stream:
            yield io.TextIOWrapper(stream, encoding.codec, encoding.errors)
    except UnicodeError as error:
        problem = getattr(error, "reason", error)
        raise UsageError(
            f"{document.name} is not {encoding.codec} text ({problem}): check --encoding"
        ) from None
