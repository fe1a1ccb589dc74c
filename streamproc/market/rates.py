"""The rate board: which quotes are believed, and what each currency is worth."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from streamproc.config import PairConfig, RatesConfig
from streamproc.errors import Refusal
from streamproc.market.chains import Link, choose_chains, depth_first
from streamproc.market.covariance import Floats
from streamproc.market.marks import (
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
from streamproc.messages.batch import Batch
from streamproc.messages.currencies import CurrencyPair
from streamproc.messages.events import format_time
from streamproc.messages.records import Cause

MAX_CURRENCIES = 256
MAX_PAIRS = 4096
_NEVER = np.iinfo(np.int64).max


class Suspect(Struct, array_like=True):
    """A jump that waits for the pair's next quote."""

    mid: float
    ts: int
    time: int
    payload: str
    cause: Cause


class RefusedQuote(NamedTuple):
    refusal: Refusal
    payload: str
    cause: Cause


class Verdict(NamedTuple):
    """What a message does to the board."""

    accepted: list[range]  # of the batch's quotes
    suspects: dict[int, Suspect | None]  # by pair; None ends the wait
    refused: list[RefusedQuote]


class RateBoard:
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
        self._relink = False

    def is_priced(self, currency: str) -> bool:
        return currency in self.links or currency == self.currencies[0]

    def rate_of(self, currency: str) -> float:
        """In the reporting currency; 0 for one that has no rate."""
        slot = self.currency_slots.get(currency)
        return 0.0 if slot is None else self.rates.item(slot)

    def judge(self, batch: Batch, ticks: Ticks, row: int) -> Verdict:
        """Decide on a message's quotes. Nothing is priced until `accept`."""
        quotes = range(*batch.columns.bounds[row : row + 2].tolist())
        if is_routine(self.marks, ticks, row):
            return Verdict([quotes], {}, [])
        verdict = Verdict([], {}, [])
        for quote in quotes:
            try:
                if self._believe(batch, ticks, row, quote, verdict):
                    verdict.accepted.append(range(quote, quote + 1))
            except Refusal as refusal:
                refused = RefusedQuote(refusal, batch.payload_text(row), batch.cause(row))
                verdict.refused.append(refused)
        return verdict

    def accept(self, ticks: Ticks, row: int, verdict: Verdict) -> None:
        for quotes in verdict.accepted:
            take_quotes(self.marks, ticks, row, quotes.start, quotes.stop)
        for slot, suspect in verdict.suspects.items():
            self.set_suspect(slot, suspect)

    def set_suspect(self, slot: int, suspect: Suspect | None) -> None:
        self.marks.pairs["suspect"][slot] = suspect is not None
        if suspect is None:
            del self.suspects[slot]
        else:
            self.suspects[slot] = suspect

    def goes_stale_by(self, trading_time: int) -> bool:
        """Exact, where the clock's `fresh_until` is early by however long ago it was set."""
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

    def link(self, links: dict[str, Link]) -> None:
        """Lay the chains out for the compiled loop."""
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
        self.currency_slots[name] = len(self.currencies)
        self.currencies.append(name)
        grown = np.zeros(len(self.currencies), CURRENCY)
        grown[:-1] = self.marks.currencies
        self.marks = self.marks._replace(currencies=grown)
        self.rates = grown["rate"]

    def add_pair(self, pair: CurrencyPair) -> int:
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
        grown["base"][slot], grown["counter"][slot] = (self.currency_slots[name] for name in pair)
        own = self._config.pairs.get(str(pair), PairConfig())
        for bound in ("max_move", "max_factor", "stale_after"):
            grown[bound][slot] = getattr(own, bound) or getattr(self._config, bound)
        self.marks = self.marks._replace(pairs=grown)
        self._relink = True
        return slot

    def _believe(self, batch: Batch, ticks: Ticks, row: int, quote: int, verdict: Verdict) -> bool:
        """Whether a quote becomes the mark. Changes to its pair's suspect go into `verdict`."""
        columns = batch.columns
        name = batch.pairs[columns.pair[quote]]
        known = self.pair_slots.get(name)
        slot = ticks.slot[columns.pair[quote]] = self.add_pair(name) if known is None else known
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
            # The same print delivered twice must not vouch for itself.
            later = ts > suspect.time and ts != suspect.ts
            if later and abs(math.log(mid / suspect.mid)) < abs(math.log(mid / pair["mid"])):
                verdict.suspects[slot] = None
                return True
            if not later and (not jump or mid == suspect.mid):
                return not jump
            detail = f"{name} jumped from {pair['mid']} to {suspect.mid}; the next quote was {mid}"
            refusal = Refusal("unconfirmed_jump", detail)
            verdict.refused.append(RefusedQuote(refusal, suspect.payload, suspect.cause))
            verdict.suspects[slot] = None
        if jump:
            time = int(columns.time[row])
            verdict.suspects[slot] = Suspect(
                mid, ts, time, batch.payload_text(row), batch.cause(row)
            )
        return not jump
