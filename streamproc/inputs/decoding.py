"""Decodes a run of messages into the columns that the compiled loop reads."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamproc.errors import DECODE_ERRORS, Refusal
from streamproc.inputs.commands import normalise_command
from streamproc.inputs.refused_changes import find_refused_changes
from streamproc.inputs.unknown_fields import TickDecoder, with_unknown_fields
from streamproc.messages.batch import Batch, Columns, Event, Source, UnknownFields
from streamproc.messages.changes import PositionChange
from streamproc.messages.commands import Command
from streamproc.messages.currencies import CurrencyPair, parse_pair
from streamproc.messages.fields import MAX_MESSAGE_BYTES, MAX_PRICE, MIN_PRICE
from streamproc.messages.ticks import MAX_CROSSING, Quote, Tick, check_quote
from streamproc.messages.times import MAX_AHEAD_MS, Timestamp, check_time, milliseconds

Decoder = Callable[[bytes], Event | Command]

decode_tick: Decoder = msgspec.json.Decoder(Tick).decode
decode_change: Decoder = msgspec.json.Decoder(PositionChange).decode
decode_command: Decoder = msgspec.json.Decoder(Command).decode
_decode_tagged: Decoder = msgspec.json.Decoder(Event | Command).decode
_ticks = TickDecoder(Tick)

_WORTH_ARRAYS = 50


def decode_event(payload: bytes) -> Event | Command:
    """Decode a message of any type. One with no `type` is a tick."""
    try:
        return _decode_tagged(payload)
    except msgspec.ValidationError as error:
        if "missing required field `type`" not in str(error):
            raise
        return decode_tick(payload)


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
    if decode is decode_tick and (usual := _decode_usual_ticks(arrivals, payloads)):
        columns, pairs, unknown = usual
        return Batch(sources, offsets, payloads, columns, pairs, {}, {}, unknown_fields=unknown)
    may_be_ticks = decode in (decode_tick, decode_event)
    ticks, unknown = _ticks.decode_some(payloads) if may_be_ticks else ([None] * len(payloads), {})
    quotes = _Quotes()
    stamps = [0] * len(payloads)
    bounds = [0]
    changes: dict[int, PositionChange | Command] = {}
    refusals: dict[int, list[Refusal]] = {}
    for row, payload in enumerate(payloads):
        try:
            if len(payload) > MAX_MESSAGE_BYTES:
                raise Refusal("too_large", f"a message has at most {MAX_MESSAGE_BYTES} bytes")
            event = ticks[row] or decode(payload)
            ts = arrivals[row] if event.ts is None else check_time(event.ts, arrivals[row])
            if not isinstance(event, Tick):
                if isinstance(event, PositionChange):
                    event.normalise()
                else:
                    normalise_command(event)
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
    if changes or refusals:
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
    batch = Batch(sources, offsets, payloads, columns, quotes.pairs, changes, refusals)
    batch.unknown_fields = with_unknown_fields(unknown, payloads, changes)
    # A sender that may only write ticks or commands must not put a book's positions in doubt.
    if decode in (decode_change, decode_event):
        batch.refused_changes = find_refused_changes(payloads, refusals)
    return batch


class _UsualTick(msgspec.Struct, tag="tick", gc=False):
    ts: Timestamp
    pair: str
    bid: float = math.nan
    ask: float = math.nan
    mid: float = math.nan
    quotes: None = None


_usual_ticks = TickDecoder(_UsualTick)


def _decode_usual_ticks(
    arrivals: Sequence[int], payloads: Sequence[bytes]
) -> tuple[Columns, list[CurrencyPair], UnknownFields] | None:
    """Return the columns of a batch of sound single quotes, the quick way, or else None."""
    if len(payloads) < _WORTH_ARRAYS or max(map(len, payloads)) > MAX_MESSAGE_BYTES:
        return None
    try:
        ticks, unknown = _usual_ticks.decode_all(payloads)
        stamps = [tick.ts for tick in ticks]
        ts = _integers(stamps if isinstance(stamps[0], int) else list(map(milliseconds, stamps)))
        names = [tick.pair for tick in ticks]
        index_of = {name: index for index, name in enumerate(dict.fromkeys(names))}
        pairs = list(map(parse_pair, index_of))
    except (*DECODE_ERRORS, Refusal, OverflowError, TypeError):
        return None
    bid = np.fromiter([tick.bid for tick in ticks], np.float64, len(ticks))
    ask = np.fromiter([tick.ask for tick in ticks], np.float64, len(ticks))
    mid = np.fromiter([tick.mid for tick in ticks], np.float64, len(ticks))
    arrival = _integers(arrivals)
    with np.errstate(over="ignore", invalid="ignore"):
        mid = np.where(np.isnan(mid), (bid + ask) / 2, mid)
        # A side that was not given is NaN, and so is neither out of range nor crossed.
        sides = np.concatenate([bid, ask, mid])
        odd = (sides < MIN_PRICE).any() or (sides > MAX_PRICE).any() or np.isnan(mid).any()
        if (
            odd
            or (bid > ask * (1 + MAX_CROSSING)).any()
            or ((ts < 0) | (ts > arrival + MAX_AHEAD_MS)).any()
        ):
            return None
    columns = Columns(
        ts=ts,
        time=np.minimum(ts, arrival),
        arrival=arrival,
        plain=np.ones(len(ticks), np.bool_),
        bounds=np.arange(len(ticks) + 1),
        pair=_integers(list(map(index_of.__getitem__, names))),
        mid=mid,
        spread=np.fmax(ask - bid, 0.0),
    )
    return columns, pairs, unknown


def _integers(values: Sequence[Any]) -> NDArray[np.int64]:
    return np.fromiter(values, np.int64, len(values))
