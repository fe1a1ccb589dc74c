"""The market as arrays, and the compiled steps that judge a quote and price a currency.

A pair's mark is its latest accepted quote. A currency is priced along a chain of pairs that leads
to the reporting currency. Pairs and currencies are known here by their slots in the arrays.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.arrays import Floats, Integers
from streamproc.config import DAY_MS, HOUR_MS
from streamproc.messages.batch import Columns
from streamproc.screen.compiled import compiled

Records = NDArray[Any]

PAIR = np.dtype(
    [
        ("base", "i8"),
        ("counter", "i8"),
        ("mid", "f8"),
        ("spread", "f8"),
        ("time", "i8"),
        ("trading_time", "i8"),
        ("closes", "i8"),  # how many days with ticks have closed since its last quote
        ("max_move", "f8"),
        ("max_factor", "f8"),
        ("stale_after", "i8"),
        ("first", "i8"),  # `Marks.order[first:last]` are the currencies priced through it
        ("last", "i8"),
        ("fresh", "?"),
        ("suspect", "?"),  # a jump is waiting for the next quote
        ("wide", "?"),  # its latest accepted quote was wide
    ],
    align=True,
)
CURRENCY = np.dtype(
    [
        ("rate", "f8"),  # in the reporting currency; 0 until it has one
        ("bar_open", "f8"),  # the rate at the last close; 0 if it had none
        ("day_open", "f8"),
        ("bar_return", "f8"),
        ("volatility", "f8"),
        ("parent", "i8"),  # the next currency on its chain, and the pair between them
        ("pair", "i8"),
        ("is_base", "?"),
        ("stale", "?"),  # these three are true if they hold for any pair on its chain
        ("suspect", "?"),
        ("dormant", "?"),
    ],
    align=True,
)
CLOCK = np.dtype(
    [
        ("now", "i8"),
        ("trading_now", "i8"),
        ("event_time", "i8"),  # the latest accepted event, from which an idle clock runs on
        ("event_arrival", "i8"),
        ("bar_end", "i8"),
        ("alarm", "i8"),  # after this, a limit changes with no event
        ("fresh_until", "i8"),  # no pair goes stale up to this trading time
        ("bar_decay", "f8"),  # d and (1 - d) / h of the open bar
        ("bar_gain", "f8"),
        ("bar_ticked", "?"),
    ],
    align=True,
)

# A pair is dormant after so many closes: its own last day's, and over ten more with no quote.
DORMANT_CLOSES = 12
# Only a chain of absurd quotes gets here. The bound keeps every square finite.
_MIN_RATE, _MAX_RATE = 1e-40, 1e40
# So that a move of exactly the bound is inside it, whatever the rounding.
_ROUNDING = 1e-12


class Marks(NamedTuple):
    """All of the market that compiled code reads. Currency slot 0 is the reporting currency."""

    clock: Records  # one record
    pairs: Records
    currencies: Records
    order: Integers  # priced currencies, each before those priced through it
    covariance: Floats


class Ticks(NamedTuple):
    """A batch of messages, with what one market adds to it."""

    columns: Columns
    trading_time: Integers
    slot: Integers  # the market's slot for each of the batch's pairs, or -1


@compiled
def slip_clock(clocks: Records, time: int, trading_time: int, arrival: int) -> bool:
    """Move the clock to an event and return True, unless that needs Python.

    It does if a bar would close, an alarm ring or a pair go stale on the way.
    """
    clock = clocks[0]
    if time > min(clock.bar_end, clock.alarm) or not clock.now:
        return False
    if time > clock.now:
        if trading_time > clock.fresh_until:
            return False
        clock.now, clock.trading_now = time, trading_time
    if time >= clock.event_time:
        clock.event_time, clock.event_arrival = time, arrival
    return True


@compiled
def fill_trading_times(times: Integers, after: int, end: int, start: int, out: Integers) -> bool:
    """Fill `out` with `TradingDay.trading_time` of each time, for the day that is given.

    Returns False if some of the times lie outside that day, and so are wrong in `out`.
    """
    within = True
    for row in range(len(times)):
        out[row] = start + max(0, times[row] - (end - DAY_MS))
        within &= after < times[row] <= end
    return within


@compiled
def is_jump(pair: Any, mid: float, trading_time: int) -> bool:
    """Return whether a quote is too far from its pair's mark to be believed on its own."""
    ratio = mid / pair.mid
    if max(ratio, 1 / ratio) > pair.max_factor + _ROUNDING:
        return True
    sudden = trading_time - pair.trading_time < HOUR_MS
    return bool(sudden and abs(ratio - 1) > pair.max_move + _ROUNDING)


@compiled
def is_routine(marks: Marks, ticks: Ticks, row: int) -> bool:
    """Return whether every quote of a message is for a known pair, in order and no jump."""
    columns = ticks.columns
    for quote in range(columns.bounds[row], columns.bounds[row + 1]):
        slot = ticks.slot[columns.pair[quote]]
        if slot < 0:
            return False
        pair = marks.pairs[slot]
        if pair.suspect or columns.ts[row] < pair.time:
            return False
        if is_jump(pair, columns.mid[quote], ticks.trading_time[row]):
            return False
    return True


@compiled
def take_quotes(marks: Marks, ticks: Ticks, row: int, first: int, last: int) -> None:
    """Make quotes `first:last`, of message `row`, their pairs' marks."""
    columns = ticks.columns
    for quote in range(first, last):
        pair = marks.pairs[ticks.slot[columns.pair[quote]]]
        pair.mid = columns.mid[quote]
        pair.spread = columns.spread[quote]
        pair.time = max(pair.time, columns.time[row])
        pair.trading_time = max(pair.trading_time, ticks.trading_time[row])
        pair.closes = 0
        marks.clock[0].bar_ticked = True


@compiled
def reprice(marks: Marks, slot: int) -> None:
    """Price a currency from its parent and the pair between them."""
    currency = marks.currencies[slot]
    parent_rate = marks.currencies[currency.parent].rate
    mid = marks.pairs[currency.pair].mid
    rate = parent_rate * mid if currency.is_base else parent_rate / mid
    currency.rate = min(max(rate, _MIN_RATE), _MAX_RATE)
    currency.bar_return = math.log(currency.rate / currency.bar_open) if currency.bar_open else 0.0


@compiled
def reprice_all(marks: Marks) -> None:
    """Price every currency, and hand each pair's flags down its chains."""
    for slot in marks.order:
        currency = marks.currencies[slot]
        parent, pair = marks.currencies[currency.parent], marks.pairs[currency.pair]
        old_rate, was_dormant = currency.rate, currency.dormant
        currency.stale = parent.stale or not pair.fresh
        currency.suspect = parent.suspect or pair.suspect
        currency.dormant = parent.dormant or pair.closes >= DORMANT_CLOSES
        reprice(marks, slot)
        if was_dormant and not currency.dormant:
            # Months of drift in one step are no one-bar return: keep them out of the model.
            currency.bar_open *= currency.rate / old_rate
            currency.day_open *= currency.rate / old_rate
            reprice(marks, slot)
