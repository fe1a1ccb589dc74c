"""The compiled loop: every book against every limit, on every tick.

A book's limits come down to a band for its value and a band for its volatility. While both stay
inside, no status can change. A tick moves a book's value and its open-bar P&L by one product
each. Its standard deviation `sqrt(e' cov e)` is a norm, so that moves by at most the change in
exposure times the currency's volatility; the loop adds this up as `drift`. Only a book that might
have left a band is measured in full, and only one that has left it goes back to Python.

Every published figure comes from `measure`, which depends on balances, rates and the covariance
alone. The running figures just say when to look. So their rounding reaches no output, and they
need not be saved.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.market.covariance import Floats
from streamproc.market.marks import (
    DORMANT_CLOSES,
    Marks,
    Ticks,
    is_routine,
    reprice,
    slip_clock,
    take_quotes,
)
from streamproc.screen.compiled import compiled

# Shares of a book's gross exposure, well above the rounding that a bar of ticks can add up.
_VALUE_SLACK = 1e-9
_DEVIATION_SLACK = 1e-7
# Python judges the edge itself. The loop only has to be sure to ask.
_EDGE = 2e-15
# One doubtful book makes the loop look at this many again, one by one.
_SCREENED_TOGETHER = 128


class BookColumns(NamedTuple):
    """One entry a book. `holdings` has a row of priced balances for each currency."""

    holdings: Floats
    value: Floats
    bar_pnl: Floats  # e'r, over the open bar
    deviation: Floats  # sqrt(e' cov e) when last measured
    drift: Floats  # how far that can have moved since
    slack: Floats  # how far rounding can have moved `value`
    value_floor: Floats
    value_ceiling: Floats
    volatility_floor: Floats
    volatility_ceiling: Floats
    crossed: NDArray[np.int64]  # room for the books that have left a band


@compiled
def with_open_bar(deviation: float, bar_pnl: float, decay: float, gain: float) -> float:
    """The variance, raised by a shock in the open bar but never lowered by its calm."""
    variance = deviation * deviation
    return max(variance, decay * variance + gain * bar_pnl * bar_pnl)


@compiled
def measure(marks: Marks, holdings: Floats, book: int) -> tuple[float, float, float, float, float]:
    """In full: value, volatility, deviation, open-bar P&L and gross exposure."""
    currencies = marks.currencies
    value = variance = bar_pnl = gross = 0.0
    for i in range(len(holdings)):
        exposure = holdings[i, book] * currencies[i].rate
        if exposure == 0:
            continue
        value += exposure
        gross += abs(exposure)
        bar_pnl += exposure * currencies[i].bar_return
        cross = 0.0
        for j in range(1, i):
            cross += marks.covariance[i, j] * (holdings[j, book] * currencies[j].rate)
        variance += exposure * (2 * cross + marks.covariance[i, i] * exposure)
    deviation = math.sqrt(max(variance, 0.0))
    clock = marks.clock[0]
    volatility = math.sqrt(with_open_bar(deviation, bar_pnl, clock.bar_decay, clock.bar_gain))
    return value, volatility, deviation, bar_pnl, gross


@compiled
def remeasure(marks: Marks, books: BookColumns, book: int) -> tuple[float, float]:
    """Restart a book's running figures from a full measure. Returns value and volatility."""
    value, volatility, deviation, bar_pnl, gross = measure(marks, books.holdings, book)
    books.value[book] = value
    books.bar_pnl[book] = bar_pnl
    books.deviation[book] = deviation
    books.drift[book] = _DEVIATION_SLACK * gross
    books.slack[book] = _VALUE_SLACK * gross
    return value, volatility


@compiled
def remeasure_all(marks: Marks, books: BookColumns, count: int) -> int:
    """Measure every book. Returns how many it listed in `crossed`."""
    crossed = 0
    for book in range(count):
        if has_crossed(marks, books, book):
            books.crossed[crossed] = book
            crossed += 1
    return crossed


@compiled
def overlap(covariance: Floats, old: Floats, new: Floats) -> tuple[float, float]:
    """The covariance of two sets of exposures, and the product of their variances."""
    shared = old_variance = new_variance = 0.0
    for i in range(1, len(new)):
        old_i = old[i] if i < len(old) else 0.0
        if old_i == 0 and new[i] == 0:
            continue
        with_old = with_new = 0.0
        for j in range(1, len(old)):
            with_old += covariance[i, j] * old[j]
        for j in range(1, len(new)):
            with_new += covariance[i, j] * new[j]
        shared += new[i] * with_old
        old_variance += old_i * with_old
        new_variance += new[i] * with_new
    return shared, old_variance * new_variance


@compiled
def has_crossed(marks: Marks, books: BookColumns, book: int) -> bool:
    """Measure a book in full, and say whether it is outside a band."""
    value, volatility = remeasure(marks, books, book)
    edge = _EDGE * abs(value) + 1e-6
    return bool(
        value - edge <= books.value_floor[book]
        or value + edge >= books.value_ceiling[book]
        or volatility * (1 + _EDGE) >= books.volatility_ceiling[book]
        or volatility * (1 - _EDGE) <= books.volatility_floor[book]
    )


@compiled
def run_ticks(
    marks: Marks,
    books: BookColumns,
    count: int,
    fences: Floats,
    ticks: Ticks,
    start: int,
    stop: int,
) -> tuple[int, int, bool]:
    """Apply messages from `start` until one needs Python. Returns the next row, and why.

    The last message applied took that many books out of their bands, or a rate past its `fences`.
    If neither, the next row, if it is before `stop`, is one that this loop leaves alone.
    """
    columns = ticks.columns
    for row in range(start, stop):
        if not _only_moves_rates(marks, ticks, row):
            return row, 0, False
        if not slip_clock(
            marks.clock, columns.time[row], ticks.trading_time[row], columns.arrival[row]
        ):
            return row, 0, False
        first, last = columns.bounds[row], columns.bounds[row + 1]
        take_quotes(marks, ticks, row, first, last)
        fenced = False
        for quote in range(first, last):
            pair = marks.pairs[ticks.slot[columns.pair[quote]]]
            for place in range(pair.first, pair.last):
                slot = marks.order[place]
                _move_books(marks, books, count, slot)
                fenced |= not fences[slot, 0] < marks.currencies[slot].rate < fences[slot, 1]
        crossed = _find_crossed(marks, books, count)
        if crossed or fenced:
            return row + 1, crossed, fenced
    return stop, 0, False


@compiled
def _only_moves_rates(marks: Marks, ticks: Ticks, row: int) -> bool:
    """Whether a message is a tick that changes no pair's standing."""
    columns, trading_time = ticks.columns, ticks.trading_time[row]
    trading_now = max(marks.clock[0].trading_now, trading_time)
    if not columns.plain[row] or not is_routine(marks, ticks, row):
        return False
    for quote in range(columns.bounds[row], columns.bounds[row + 1]):
        pair = marks.pairs[ticks.slot[columns.pair[quote]]]
        revives = not pair.fresh and trading_now - trading_time <= pair.stale_after
        if revives or pair.closes >= DORMANT_CLOSES:
            return False
    return True


@compiled
def _move_books(marks: Marks, books: BookColumns, count: int, slot: int) -> None:
    """Reprice one currency, and carry the move into every book."""
    currency = marks.currencies[slot]
    old_rate, old_return = currency.rate, currency.bar_return
    reprice(marks, slot)
    value_step = currency.rate - old_rate
    bar_step = currency.rate * currency.bar_return - old_rate * old_return
    drift_step = abs(value_step) * currency.volatility
    holdings = books.holdings[slot]
    for book in range(count):
        books.value[book] += holdings[book] * value_step
        books.bar_pnl[book] += holdings[book] * bar_step
        books.drift[book] += abs(holdings[book]) * drift_step


@compiled
def _find_crossed(marks: Marks, books: BookColumns, count: int) -> int:
    decay, gain = marks.clock[0].bar_decay, marks.clock[0].bar_gain
    crossed = 0
    for first in range(0, count, _SCREENED_TOGETHER):
        # Unsigned, or each index would be tested for counting from the end.
        some = range(np.uint64(first), np.uint64(min(first + _SCREENED_TOGETHER, count)))
        # This first pass has no branch, so it runs several books to an instruction.
        doubtful = 0
        for book in some:
            doubtful += _may_have_crossed(books, book, decay, gain)
        if doubtful:
            for book in some:
                if _may_have_crossed(books, book, decay, gain) and has_crossed(marks, books, book):
                    books.crossed[crossed] = book
                    crossed += 1
    return crossed


@compiled
def _may_have_crossed(books: BookColumns, book: int, decay: float, gain: float) -> bool:
    value, slack = books.value[book], books.slack[book]
    deviation, drift, bar_pnl = books.deviation[book], books.drift[book], books.bar_pnl[book]
    most = with_open_bar(deviation + drift, abs(bar_pnl) + slack, decay, gain)
    least = with_open_bar(max(deviation - drift, 0.0), max(abs(bar_pnl) - slack, 0.0), decay, gain)
    ceiling, floor = books.volatility_ceiling[book], books.volatility_floor[book]
    return bool(
        (value - slack <= books.value_floor[book])
        | (value + slack >= books.value_ceiling[book])
        | (most >= ceiling * ceiling)
        | (least <= floor * abs(floor))
    )
