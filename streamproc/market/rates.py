"""The rate board: which quotes are believed, and what each currency is worth."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from streamproc.arrays import Floats
from streamproc.config import PairConfig, RatesConfig
from streamproc.errors import Refusal
from streamproc.market.chains import Link, choose_chains, depth_first
from streamproc.messages.batch import Batch
from streamproc.messages.currencies import CurrencyPair
from streamproc.messages.records import Cause
from streamproc.messages.times import format_time
from streamproc.screen.marks import (
    CLOCK,
    CURRENCY,
    PAIR,
    Marks,
    Ticks,
    is_jump,
    is_routine,
    reprice_all,
    take_quotes,
)

MAX_CURRENCIES = 256
MAX_PAIRS = 4096
_NEVER = np.iinfo(np.int64).max


class Suspect(Struct):
    """A quote that jumped, and waits for the pair's next quote to confirm it."""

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


class Ruling(NamedTuple):
    """What a message's quotes will do to the board."""

    accepted: list[range]  # of the batch's quotes
    suspects: dict[int, Suspect | None]  # by pair; None ends the wait
    refused: list[RefusedQuote]

    @property
    def changes_board(self) -> bool:
        """Whether any quote was accepted, or waits to be confirmed."""
        return bool(self.accepted or self.suspects)


class RateBoard:
    """Every pair's latest believed quote, and the rate that this gives each currency."""

    def __init__(self, reporting_currency: str, config: RatesConfig) -> None:
        self._config = config
        self.currencies = [reporting_currency]
        self.currency_slots = {reporting_currency: 0}
        self.marks = Marks(
            clock=np.zeros(1, CLOCK),
            pairs=np.zeros(0, PAIR),
            currencies=np.zeros(1, CURRENCY),
            order=np.zeros(0, np.int64),
            covariance=np.zeros((1, 1)),
        )
        self.rates: Floats = self.marks.currencies["rate"]  # a view, which is slow to make
        self.rates[0] = 1
        self.pairs: list[CurrencyPair] = []
        self.pair_slots: dict[CurrencyPair, int] = {}
        self.suspects: dict[int, Suspect] = {}
        self.links: dict[str, Link] = {}
        # The slots of the currencies whose rates are stale or suspect, as of the last `refresh`.
        self.doubtful: frozenset[int] = frozenset()
        self._relink = False

    def is_priced(self, currency: str) -> bool:
        """Return whether a currency has a rate."""
        return currency in self.links or currency == self.currencies[0]

    def rate_of(self, currency: str) -> float:
        """Return one unit's worth in the reporting currency, or 0 if there is no rate."""
        slot = self.currency_slots.get(currency)
        return 0.0 if slot is None else self.rates.item(slot)

    def max_move(self, pair: CurrencyPair) -> float:
        """Return the `max_move` of any two currencies, whichever way round it is configured."""
        for name in (f"{pair.base}/{pair.counter}", f"{pair.counter}/{pair.base}"):
            if (own := self._config.pairs.get(name)) and own.max_move:
                return own.max_move
        return self._config.max_move

    def receive(self, batch: Batch, ticks: Ticks, row: int) -> Ruling:
        """Add a message's new pairs to the board, and rule on its quotes.

        No rate moves until `accept`, so that the clock can first close a bar at the old rates.
        """
        quotes = range(*batch.columns.bounds[row : row + 2].tolist())
        if is_routine(self.marks, ticks, row):
            return Ruling([quotes], {}, [])
        ruling = Ruling([], {}, [])
        for quote in quotes:
            try:
                if self._rule_on(batch, ticks, row, quote, ruling):
                    ruling.accepted.append(range(quote, quote + 1))
            except Refusal as refusal:
                refused = RefusedQuote(refusal, batch.payload_text(row), batch.cause(row))
                ruling.refused.append(refused)
        return ruling

    def accept(self, ticks: Ticks, row: int, ruling: Ruling) -> None:
        """Carry out a ruling. `refresh` must follow, to price the currencies."""
        for quotes in ruling.accepted:
            take_quotes(self.marks, ticks, row, quotes.start, quotes.stop)
        for slot, suspect in ruling.suspects.items():
            self.set_suspect(slot, suspect)

    def set_suspect(self, slot: int, suspect: Suspect | None) -> None:
        """Make a pair wait for a jump to be confirmed, or with None end its wait."""
        self.marks.pairs["suspect"][slot] = suspect is not None
        if suspect is None:
            del self.suspects[slot]
        else:
            self.suspects[slot] = suspect

    def goes_stale_by(self, trading_time: int) -> bool:
        """Return whether a fresh pair will be stale at that time, if no quote comes.

        This is exact, whereas the clock's `fresh_until` does not follow routine ticks.
        """
        pairs = self.marks.pairs
        fresh_until = pairs["trading_time"] + pairs["stale_after"]
        return bool((pairs["fresh"] & (fresh_until < trading_time)).any())

    def refresh(self) -> None:
        """Bring freshness, chains and rates up to the clock and the accepted quotes."""
        pairs, clock = self.marks.pairs, self.marks.clock
        fresh_until = pairs["trading_time"] + pairs["stale_after"]
        fresh = fresh_until >= clock["trading_now"]
        clock["fresh_until"] = fresh_until.min(where=fresh, initial=_NEVER)
        if self._relink or (fresh != pairs["fresh"]).any():
            pairs["fresh"] = fresh
            self.link(choose_chains(self.currencies[0], self.pairs, fresh.tolist(), self.links))
        reprice_all(self.marks)
        currencies = self.marks.currencies
        in_doubt = currencies["stale"] | currencies["suspect"]
        self.doubtful = frozenset(np.flatnonzero(in_doubt).tolist())

    def link(self, links: dict[str, Link]) -> None:
        """Take up new chains, and lay them out for the compiled loop."""
        self._relink = False
        if links == self.links:
            return
        self.links = links
        pairs, currencies = self.marks.pairs, self.marks.currencies
        pairs["first"] = pairs["last"] = 0
        order = []
        for place, (name, descendants) in enumerate(depth_first(self.currencies[0], links)):
            parent, pair = links[name]
            order.append(self.currency_slots[name])
            currency = currencies[order[-1]]
            currency["parent"], currency["pair"] = self.currency_slots[parent], pair
            currency["is_base"] = self.pairs[pair].base == name
            pairs["first"][pair], pairs["last"][pair] = place, place + 1 + descendants
        self.marks = self.marks._replace(order=np.array(order, dtype=np.int64))

    def add_currency(self, name: str) -> None:
        """Give a currency the next slot. It has no rate until it is linked."""
        self.currency_slots[name] = len(self.currencies)
        self.currencies.append(name)
        grown = np.zeros(len(self.currencies), CURRENCY)
        grown[:-1] = self.marks.currencies
        self.marks = self.marks._replace(currencies=grown)
        self.rates = grown["rate"]

    def add_pair(self, pair: CurrencyPair) -> int:
        """Give a pair the next slot and return that, adding its currencies if they are new."""
        unknown = [name for name in pair if name not in self.currency_slots]
        if len(self.currencies) + len(unknown) > MAX_CURRENCIES or len(self.pairs) == MAX_PAIRS:
            detail = f"{pair} would pass {MAX_CURRENCIES} currencies or {MAX_PAIRS} pairs"
            raise Refusal("too_large", detail)
        for name in unknown:
            self.add_currency(name)
        slot = self.pair_slots[pair] = len(self.pairs)
        self.pairs.append(pair)
        grown = np.zeros(slot + 1, PAIR)
        grown[:-1] = self.marks.pairs
        grown["base"][slot] = self.currency_slots[pair.base]
        grown["counter"][slot] = self.currency_slots[pair.counter]
        own = self._config.pairs.get(str(pair), PairConfig())
        for bound in ("max_move", "max_factor", "stale_after"):
            grown[bound][slot] = getattr(own, bound) or getattr(self._config, bound)
        self.marks = self.marks._replace(pairs=grown)
        self._relink = True
        return slot

    def _rule_on(self, batch: Batch, ticks: Ticks, row: int, quote: int, ruling: Ruling) -> bool:
        """Rule on one quote, and return whether it becomes the mark.

        Its pair is added if it is new, and a change of the pair's suspect goes into `ruling`.
        """
        columns = batch.columns
        name = batch.pairs[columns.pair[quote]]
        known = self.pair_slots.get(name)
        slot = self.add_pair(name) if known is None else known
        ticks.slot[columns.pair[quote]] = slot
        if known is None:
            return True
        pair, suspect = self.marks.pairs[slot], self.suspects.get(slot)
        mid, ts = float(columns.mid[quote]), int(columns.ts[row])
        latest = max(int(pair["time"]), suspect.time if suspect else 0)
        if ts < latest:
            detail = f"{name} at {format_time(ts)} is older than its last, at {format_time(latest)}"
            raise Refusal("out_of_order", detail)

        jump = is_jump(pair, mid, ticks.trading_time[row])
        if suspect is not None:
            # The same print delivered twice must not confirm itself.
            later = ts > suspect.time and ts != suspect.ts
            from_suspect = abs(math.log(mid / suspect.mid))
            from_mark = abs(math.log(mid / pair["mid"]))
            if later and from_suspect < from_mark:
                ruling.suspects[slot] = None
                return True
            if not later and (not jump or mid == suspect.mid):
                return not jump
            detail = f"{name} jumped from {pair['mid']} to {suspect.mid}; the next quote was {mid}"
            refusal = Refusal("unconfirmed_jump", detail)
            ruling.refused.append(RefusedQuote(refusal, suspect.payload, suspect.cause))
            ruling.suspects[slot] = None
        if jump:
            time = int(columns.time[row])
            ruling.suspects[slot] = Suspect(
                mid, ts, time, batch.payload_text(row), batch.cause(row)
            )
        return not jump
