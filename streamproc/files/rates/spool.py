"""Holds any number of rates on disk, and gives them back as one stream in order of time."""

import tempfile
from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.errors import UsageError
from streamproc.files.messages import Message
from streamproc.files.tables.pair_names import spelling
from streamproc.messages.batch import Source
from streamproc.messages.currencies import CurrencyPair
from streamproc.messages.records import encode
from streamproc.messages.ticks import Quote, Tick

Records = NDArray[np.void]

CHUNK_ROWS = 32_768
_PAGE_ROWS = 1024
_IN_MEMORY_BYTES = 8 << 20

# A price that is not given is 0. `early` is the days by which a row's own date comes before its
# trading day, so that Sunday's rate goes before Monday's and not in the same message.
RATE = np.dtype(
    [
        ("time", "i8"), ("early", "i2"), ("source", "i4"), ("order", "i8"), ("line", "i8"),
        ("pair", "i4"), ("bid", "f8"), ("ask", "f8"), ("mid", "f8"),
    ]
)  # fmt: skip


class Shelf:
    """Arrays kept in a temporary file, which stays in memory while it is small."""

    def __init__(self, dtype: np.dtype[np.void]) -> None:
        self._dtype = dtype
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self.rows = 0

    def add(self, records: Records) -> None:
        try:
            self._file.seek(self.rows * self._dtype.itemsize)
            self._file.write(records.tobytes())
        except OSError as error:
            problem = f"cannot keep rates in {tempfile.gettempdir()}: {error.strerror}"
            raise UsageError(f"{problem}. Set TMPDIR to a folder with room") from None
        self.rows += len(records)

    def take(self, start: int, count: int) -> Records:
        self._file.seek(start * self._dtype.itemsize)
        return np.frombuffer(self._file.read(count * self._dtype.itemsize), self._dtype)

    def close(self) -> None:
        self._file.close()


class _Page(NamedTuple):
    first_key: tuple[int, ...]
    start: int
    rows: int


class RateSpool:
    """An external merge sort. Memory holds one page of each run that overlaps in time."""

    def __init__(self) -> None:
        self._shelf = Shelf(RATE)
        self._pages: list[_Page] = []
        self._sources: list[Source] = []
        self._pairs: dict[str, int] = {}

    def __len__(self) -> int:
        return self._shelf.rows

    def source_number(self, name: str) -> int:
        self._sources.append(Source(name))
        return len(self._sources) - 1

    def pair_number(self, pair: CurrencyPair) -> int:
        return self._pairs.setdefault(spelling(pair), len(self._pairs))

    def add(self, rates: Records) -> None:
        rates = _in_order(rates)
        for start in range(0, len(rates), _PAGE_ROWS):
            rows = min(_PAGE_ROWS, len(rates) - start)
            self._pages.append(_Page(_key(rates[start]), self._shelf.rows + start, rows))
        self._shelf.add(rates)

    def messages(self, progress: Callable[[float], None]) -> Iterator[Message]:
        """Rates with one time make one message, until a pair repeats. `progress` sums to 1."""
        pairs, quotes = list(self._pairs), dict[int, tuple[float, float, float]]()
        stamp, days_early, source, first_line = "", 0, 0, 0
        for block in self._blocks():
            stamps = np.datetime_as_string(block["time"].astype("M8[ms]"), timezone="UTC").tolist()
            fields = ("early", "source", "line", "pair", "bid", "ask", "mid")
            for text, early, origin, line, pair, bid, ask, mid in zip(
                stamps, *(block[name].tolist() for name in fields), strict=True
            ):
                if text != stamp or pair in quotes or early != days_early:
                    if quotes:
                        yield Message(
                            self._sources[source], first_line, _tick(stamp, quotes, pairs)
                        )
                    quotes, stamp, days_early, source, first_line = {}, text, early, origin, line
                quotes[pair] = bid, ask, mid
            progress(len(block) / len(self))
        if quotes:
            yield Message(self._sources[source], first_line, _tick(stamp, quotes, pairs))
        self._shelf.close()

    def _blocks(self) -> Iterator[Records]:
        pages = sorted(self._pages, reverse=True)
        held = np.empty(0, RATE)
        while pages:
            # Loading as much as is held pays for sorting what is held again.
            count = min(len(pages), max(8, len(held) // _PAGE_ROWS))
            loaded = [self._shelf.take(*pages.pop()[1:]) for _ in range(count)]
            held = _in_order(np.concatenate([held, *loaded]))
            ready = bisect_left(held, pages[-1].first_key, key=_key) if pages else len(held)
            for start in range(0, ready, 8 * _PAGE_ROWS):
                yield held[start : min(ready, start + 8 * _PAGE_ROWS)]
            held = held[ready:]


def _key(rate: np.void) -> tuple[int, ...]:
    return int(rate["time"]), -int(rate["early"]), int(rate["source"]), int(rate["order"])


def _in_order(rates: Records) -> Records:
    return rates[np.lexsort((rates["order"], rates["source"], -rates["early"], rates["time"]))]


def _tick(stamp: str, quotes: dict[int, tuple[float, float, float]], pairs: list[str]) -> bytes:
    ts: Any = stamp.replace(".000Z", "Z")  # already what a datetime would encode to
    if len(quotes) == 1:
        for pair, (bid, ask, mid) in quotes.items():
            return encode(Tick(ts, pairs[pair], bid or None, ask or None, mid or None))
    named = sorted((pairs[pair], *prices) for pair, prices in quotes.items())
    together = [Quote(name, bid or None, ask or None, mid or None) for name, bid, ask, mid in named]
    return encode(Tick(ts, quotes=together))
