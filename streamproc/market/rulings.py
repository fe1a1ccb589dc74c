"""Rules on the quotes of a message that is not routine: which to believe, hold back or refuse."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Protocol

from msgspec import Struct

from streamproc.config import HOUR_MS
from streamproc.errors import Refusal
from streamproc.market.chains import Link
from streamproc.market.crosses import Path, path_along_chains, shortest_path
from streamproc.messages.batch import Batch
from streamproc.messages.currencies import CurrencyPair
from streamproc.messages.records import Cause
from streamproc.messages.times import format_time
from streamproc.screen.marks import LEAP_FACTOR, Marks, Ticks, age_of, is_leap
from streamproc.screen.quotes import is_jump, mark_for, read_quote


class Suspect(Struct):
    """A quote that jumped, and waits to be confirmed. `mid` is the mark that it would give."""

    mid: float
    ts: int
    time: int
    payload: str
    cause: Cause


class RefusedQuote(NamedTuple):
    """A quote that goes to dead-letters."""

    refusal: Refusal
    payload: str
    cause: Cause


class AcceptedQuote(NamedTuple):
    """A quote that is believed."""

    quote: int  # its place in the batch
    mark: float
    wide: bool
    leapt: bool


class Ruling(NamedTuple):
    """What a message's quotes will do to the board. Pairs are known here by their slots."""

    accepted: dict[int, AcceptedQuote]
    suspects: dict[int, Suspect | None]  # None ends the wait
    refused: list[RefusedQuote]
    # Then all its quotes are accepted, and none is listed.
    is_routine: bool = False

    @property
    def changes_board(self) -> bool:
        """Whether any quote was accepted, or waits to be confirmed."""
        return bool(self.is_routine or self.accepted or self.suspects)


class Board(Protocol):
    """What a ruling needs of the rate board."""

    marks: Marks
    currencies: list[str]
    pairs: list[CurrencyPair]
    neighbours: dict[str, dict[str, int]]
    links: dict[str, Link]
    suspects: dict[int, Suspect]
    leaps_need_a_person: bool

    def is_priced(self, currency: str) -> bool:
        """Return whether a currency has a rate."""


class _Guide(NamedTuple):
    """The price that a quote is judged against: its pair's mark, or the cross of other pairs."""

    price: float
    age_ms: int
    usual_spread: float
    is_cross: bool


class Judge:
    """Rules on the quotes of one message, whose pairs are on the board. It changes no mark."""

    def __init__(self, board: Board, batch: Batch, ticks: Ticks, row: int, ruling: Ruling) -> None:
        self._board, self._batch, self._ticks, self._row = board, batch, ticks, row
        self._ruling = ruling
        self._ts, self._time = batch.columns.ts.item(row), batch.columns.time.item(row)
        self._trading_time = ticks.trading_time.item(row)

    def rule_on(self, slots_by_quote: Mapping[int, int]) -> None:
        """Put the ruling on each quote in `ruling`."""
        for quote in sorted(slots_by_quote, key=lambda quote: self._turn(slots_by_quote[quote])):
            try:
                self._rule_on(quote, slots_by_quote[quote])
            except Refusal as refusal:
                payload, cause = self._batch.payload_text(self._row), self._batch.cause(self._row)
                self._ruling.refused.append(RefusedQuote(refusal, payload, cause))

    def _turn(self, slot: int) -> tuple[list[bool], list[str]]:
        """Return a pair's place in the order of ruling.

        A first quote is judged against those before it, so the pairs that chains prefer go first.
        """
        if self._board.marks.pairs["mid"][slot]:
            return [], []
        pair, preferred = self._board.pairs[slot], (self._board.currencies[0], "USD", "EUR")
        return [currency not in pair for currency in preferred], sorted(pair)

    def _rule_on(self, quote: int, slot: int) -> None:
        confirmed = bool(self._batch.columns.confirmed[quote])
        self._check_order(slot, confirmed=confirmed)
        bid, ask, mid = read_quote(self._ticks, quote)
        guide = self._guide_for(slot) or _Guide(mid, 0, 0.0, is_cross=True)
        mark, wide = mark_for(bid, ask, mid, guide.price, guide.usual_spread)
        believed = confirmed or not self._is_jump(slot, mark / guide.price, guide.age_ms)

        if suspect := self._board.suspects.get(slot):
            # The same print delivered twice must not confirm itself.
            later = self._ts > suspect.time and self._ts != suspect.ts
            if later or confirmed:
                believed = self._end_wait(slot, suspect, mark, guide, believed=believed)
            elif mark == suspect.mid and not believed:
                return
            elif not believed:
                self._refuse(slot, suspect, mark, guide)

        if believed:
            leapt = is_leap(mark / guide.price)
            self._ruling.accepted[slot] = AcceptedQuote(quote, mark, wide, leapt)
        else:
            payload, cause = self._batch.payload_text(self._row), self._batch.cause(self._row)
            self._ruling.suspects[slot] = Suspect(mark, self._ts, self._time, payload, cause)

    def _check_order(self, slot: int, *, confirmed: bool) -> None:
        latest = self._board.marks.pairs["time"].item(slot)
        # A person who confirms a jump cannot keep ahead of the feed that goes on repeating it.
        if not confirmed and (suspect := self._board.suspects.get(slot)):
            latest = max(latest, suspect.time)
        if self._ts < latest:
            name, ts = self._board.pairs[slot], format_time(self._ts)
            detail = f"{name} at {ts} is older than its last, at {format_time(latest)}"
            raise Refusal("out_of_order", detail)

    def _end_wait(
        self, slot: int, suspect: Suspect, mark: float, guide: _Guide, *, believed: bool
    ) -> bool:
        """Settle a waiting jump by the pair's next quote, and return whether that is believed."""
        self._ruling.suspects[slot] = None
        cross_has_followed = guide.is_cross and not self._is_jump(
            slot, suspect.mid / guide.price, 0
        )
        nearer = abs(math.log(mark / suspect.mid)) < abs(math.log(mark / guide.price))
        agrees = nearer and not self._is_jump(slot, mark / suspect.mid, HOUR_MS)
        if believed and (agrees or cross_has_followed):
            return True
        if agrees and not any(self._needs_a_person(slot, at, guide) for at in (suspect.mid, mark)):
            return True
        self._refuse(slot, suspect, mark, guide)
        return believed

    def _refuse(self, slot: int, suspect: Suspect, mark: float, guide: _Guide) -> None:
        name = self._board.pairs[slot]
        start = f"its cross of {guide.price:.12g}" if guide.is_cross else f"{guide.price:.12g}"
        detail = f"{name} jumped from {start} to {suspect.mid:.12g}; the next quote was {mark:.12g}"
        if self._needs_a_person(slot, suspect.mid, guide):
            detail += (
                f". No quote confirms a move by a factor over {LEAP_FACTOR}. "
                'If it is real, send this quote again with "confirmed":true'
            )
        refusal = Refusal("unconfirmed_jump", detail)
        self._ruling.refused.append(RefusedQuote(refusal, suspect.payload, suspect.cause))

    def _is_jump(self, slot: int, ratio: float, age_ms: int) -> bool:
        pair = self._board.marks.pairs[slot]
        return is_jump(ratio, age_ms, float(pair["max_move"]), float(pair["max_factor"]))

    def _needs_a_person(self, slot: int, mark: float, guide: _Guide) -> bool:
        ratio = mark / guide.price
        # A `max_factor` above the leap's says that the pair does make such moves.
        is_beyond_both = is_leap(ratio) and self._is_jump(slot, ratio, HOUR_MS)
        return is_beyond_both and self._board.leaps_need_a_person

    def _guide_for(self, slot: int) -> _Guide | None:
        """Return what a pair's quote is judged against, or None if nothing is known of the pair."""
        board, name = self._board, self._board.pairs[slot]
        pair = board.marks.pairs[slot]
        is_priced = all(map(board.is_priced, name))
        if not pair["mid"]:
            if is_priced:
                return self._cross(path_along_chains(board.links, name), self._ruling.accepted)
            path = shortest_path(board.neighbours, name, self._has_mark)
            return self._cross(path, self._ruling.accepted) if path else None
        own = _Guide(float(pair["mid"]), self._age(slot), float(pair["usual_spread"]), False)
        if own.age_ms >= HOUR_MS and pair["first"] == pair["last"] and is_priced:
            cross = self._cross(path_along_chains(board.links, name), {})
            if cross.age_ms < HOUR_MS:
                return cross._replace(usual_spread=own.usual_spread)
        return own

    def _cross(self, path: Path, just_accepted: Mapping[int, AcceptedQuote]) -> _Guide:
        """Return the cross along a path. It is as old as its oldest pair, and as wide as all."""
        pairs = self._board.marks.pairs
        price, age_ms = 1.0, 0
        for slot, start in path:
            if slot in just_accepted:
                mark = just_accepted[slot].mark
            else:
                mark, age_ms = pairs["mid"].item(slot), max(age_ms, abs(self._age(slot)))
            price = price * mark if self._board.pairs[slot].base == start else price / mark
            price = min(max(price, 1e-100), 1e100)  # only a path of absurd quotes gets here
        spreads = [pairs["usual_spread"].item(slot) for slot, _ in path]
        return _Guide(price, age_ms, sum(spreads) if all(spreads) else 0.0, is_cross=True)

    def _has_mark(self, slot: int) -> bool:
        return slot in self._ruling.accepted or bool(self._board.marks.pairs["mid"][slot])

    def _age(self, slot: int) -> int:
        return age_of(self._board.marks.pairs[slot], self._time, self._trading_time)
