"""Decodes a run of messages into the columns that the compiled loop reads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamproc.commands import Command, check_command
from streamproc.currencies import CurrencyPair, parse_pair
from streamproc.errors import Refusal
from streamproc.events import (
    MAX_MESSAGE_BYTES,
    Event,
    PositionChange,
    Quote,
    Tick,
    check_change,
    check_quote,
    check_time,
)
from streamproc.records import Cause

Decoder = Callable[[bytes], Event | Command]

decode_tick: Decoder = msgspec.json.Decoder(Tick).decode
decode_change: Decoder = msgspec.json.Decoder(PositionChange).decode
decode_command: Decoder = msgspec.json.Decoder(Command).decode
_decode_tagged: Decoder = msgspec.json.Decoder(Event | Command).decode

# msgspec recurses into nested values, and leaves bad UTF-8 in a string to Python.
DECODE_ERRORS = (msgspec.DecodeError, RecursionError, UnicodeDecodeError)
_PAYLOAD_SHOWN_BYTES = 65_536
# Each quote can have a dead letter of its own. All those of one message share this much.
_PAYLOAD_COPIES_BYTES = 4 * 2**20


def decode_event(payload: bytes) -> Event | Command:
    """Decode a message of any type. One with no `type` is a tick."""
    try:
        return _decode_tagged(payload)
    except msgspec.ValidationError as error:
        if "missing required field `type`" not in str(error):
            raise
        return decode_tick(payload)


class Source(NamedTuple):
    """A partition of a topic, or a file if `partition` is None."""

    name: str
    partition: int | None = None


class Columns(NamedTuple):
    """One entry a message, and one a quote. Message `i` has quotes `bounds[i]:bounds[i + 1]`."""

    ts: NDArray[np.int64]
    time: NDArray[np.int64]  # `ts`, but never later than `arrival`
    arrival: NDArray[np.int64]
    plain: NDArray[np.bool_]  # a tick with nothing refused
    bounds: NDArray[np.int64]
    pair: NDArray[np.int64]  # an index into `Batch.pairs`
    mid: NDArray[np.float64]
    spread: NDArray[np.float64]


@dataclass(eq=False)
class Batch:
    """Messages in their own order. Nothing changes it, so shards can share one."""

    sources: Sequence[Source]
    offsets: Sequence[int]  # line numbers, for a file
    payloads: Sequence[bytes]
    columns: Columns
    pairs: list[CurrencyPair]
    changes: dict[int, PositionChange | Command]
    refusals: dict[int, list[Refusal]]

    def __len__(self) -> int:
        return len(self.payloads)

    def cause(self, row: int) -> Cause:
        change = self.changes.get(row)
        if change is not None:
            kind, change_id = str(change.__struct_config__.tag), change.id
        else:
            kind, change_id = "tick" if self.has_quotes(row) else "message", None
        (name, partition), offset = self.sources[row], self.offsets[row]
        if partition is None:
            return Cause(kind, change_id, file=name, line=offset)
        return Cause(kind, change_id, topic=name, partition=partition, offset=offset)

    def has_quotes(self, row: int) -> bool:
        return bool(self.columns.bounds[row + 1] > self.columns.bounds[row])

    def payload_text(self, row: int) -> str:
        """The message for a dead letter, cut so that the letter itself always fits a topic."""
        bounds = self.columns.bounds
        letters = int(bounds[row + 1] - bounds[row]) + len(self.refusals.get(row, ()))
        shown = min(_PAYLOAD_SHOWN_BYTES, _PAYLOAD_COPIES_BYTES // max(letters, 1))
        return self.payloads[row][:shown].decode(errors="backslashreplace")


@dataclass
class _Quotes:
    index_of: dict[str, int] = field(default_factory=dict)
    pairs: list[CurrencyPair] = field(default_factory=list)
    pair: list[int] = field(default_factory=list)
    mid: list[float] = field(default_factory=list)
    spread: list[float] = field(default_factory=list)

    def add(self, name: str, quote: Quote | Tick) -> None:
        index = self.index_of.get(name)
        if index is None:
            self.pairs.append(parse_pair(name))
            index = self.index_of[name] = len(self.pairs) - 1
        mid, spread = check_quote(quote)
        self.pair.append(index)
        self.mid.append(mid)
        self.spread.append(spread)

    def add_together(self, tick: Tick) -> list[Refusal]:
        """Add a message's good quotes: one bad price must not cost the rest of a fixing."""
        if not tick.quotes or tick.pair is not None:
            raise Refusal("malformed", "a tick has either `pair` or a list of `quotes`")
        refusals = []
        seen: set[CurrencyPair] = set()
        for quote in tick.quotes:
            try:
                pair = parse_pair(quote.pair)
                if pair in seen:
                    raise Refusal("malformed", f"{pair} is quoted twice in one message")
                self.add(quote.pair, quote)
                seen.add(pair)
            except Refusal as refusal:
                refusals.append(refusal.with_traceback(None))
        return refusals


def decode_batch(
    sources: Sequence[Source],
    offsets: Sequence[int],
    arrivals: Sequence[int],
    payloads: Sequence[bytes],
    decode: Decoder,
) -> Batch:
    """Decode and check messages. A bad one keeps its row, with a time of 0 and its refusals."""
    quotes = _Quotes()
    stamps = [0] * len(payloads)
    bounds = [0]
    changes: dict[int, PositionChange | Command] = {}
    refusals: dict[int, list[Refusal]] = {}
    for row, payload in enumerate(payloads):
        try:
            if len(payload) > MAX_MESSAGE_BYTES:
                raise Refusal("too_large", f"a message has at most {MAX_MESSAGE_BYTES} bytes")
            event = decode(payload)
            ts = arrivals[row] if event.ts is None else check_time(event.ts, arrivals[row])
            if not isinstance(event, Tick):
                if isinstance(event, PositionChange):
                    check_change(event)
                else:
                    check_command(event)
                changes[row] = event
            elif event.quotes is None and event.pair is not None:
                quotes.add(event.pair, event)
            elif refused := quotes.add_together(event):
                refusals[row] = refused
            stamps[row] = ts
        except Refusal as refusal:
            refusals[row] = [refusal.with_traceback(None)]
        except DECODE_ERRORS as error:
            refusals[row] = [Refusal("malformed", str(error)[:500])]
        bounds.append(len(quotes.mid))

    plain = np.ones(len(payloads), dtype=np.bool_)
    plain[[*changes, *refusals]] = False
    ts_column, arrival = _integers(stamps), _integers(arrivals)
    columns = Columns(
        ts=ts_column,
        time=np.minimum(ts_column, arrival),
        arrival=arrival,
        plain=plain,
        bounds=_integers(bounds),
        pair=_integers(quotes.pair),
        mid=np.array(quotes.mid, dtype=np.float64),
        spread=np.array(quotes.spread, dtype=np.float64),
    )
    return Batch(sources, offsets, payloads, columns, quotes.pairs, changes, refusals)


def _integers(values: Sequence[Any]) -> NDArray[np.int64]:
    return np.array(values, dtype=np.int64)
