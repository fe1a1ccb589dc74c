"""The compiled steps that judge a quote, and make it its pair's mark."""

from typing import Any

from streamproc.config import DAY_MS, HOUR_MS
from streamproc.screen.compiled import compiled
from streamproc.screen.marks import USUAL_MOVE, Marks, Ticks, age_of, is_leap

# A quote is wide if its spread is more than this many times the usual one.
_WIDE = 5
# The usual spread follows the median. A quote multiplies or divides it by at most one plus a step.
# The step is smaller if quotes come quickly, so that a burst of them counts as a few.
_SPREAD_STEP, _SPREAD_STEP_MS = 0.02, 5000
# The first spread may be a freak, so the n-th quote's step is this over n squared.
# A wide quote has that step only if most quotes so far were wide: otherwise it is the freak.
_EARLY_SPREAD_STEP, _EARLY_SPREADS = 16, 28
_FROZEN_AFTER_MS = 2 * DAY_MS
# So that a move of exactly the bound is inside it, whatever the rounding.
_ROUNDING = 1e-12


@compiled
def read_quote(ticks: Ticks, quote: int) -> tuple[float, float, float]:
    """Return a quote's bid, ask and mid, the way round that the board has its pair."""
    columns = ticks.columns
    bid, ask, mid = columns.bid[quote], columns.ask[quote], columns.mid[quote]
    if ticks.inverted[columns.pair[quote]]:
        return 1 / ask, 1 / bid, 1 / mid
    return bid, ask, mid


@compiled
def mark_for(
    bid: float, ask: float, mid: float, old_mark: float, usual_spread: float
) -> tuple[float, bool]:
    """Return the mark that a quote would give, and whether the quote is wide."""
    if usual_spread and ask - bid > (_WIDE + 1e-6) * usual_spread * mid:
        return min(max(old_mark, bid), ask), True
    return mid, False


@compiled
def is_jump(ratio: float, age_ms: int, max_move: float, max_factor: float) -> bool:
    """Return whether a move, by that ratio from a price of that age, is too far to be believed."""
    if ratio > max_factor + _ROUNDING or ratio * (max_factor + _ROUNDING) < 1:
        return True
    return age_ms < HOUR_MS and abs(ratio - 1) > max_move + _ROUNDING


@compiled
def is_routine(marks: Marks, ticks: Ticks, row: int) -> bool:
    """Return whether every quote of a message is for a marked pair, in order and plainly sound."""
    columns = ticks.columns
    for quote in range(columns.bounds[row], columns.bounds[row + 1]):
        slot = ticks.slot[columns.pair[quote]]
        if slot < 0:
            return False
        pair = marks.pairs[slot]
        if pair.suspect or not pair.mid or columns.ts[row] < pair.time:
            return False
        bid, ask, mid = read_quote(ticks, quote)
        mark, wide = mark_for(bid, ask, mid, pair.mid, pair.usual_spread)
        ratio, age_ms = mark / pair.mid, age_of(pair, columns.time[row], ticks.trading_time[row])
        if is_jump(ratio, age_ms, pair.max_move, pair.max_factor) or is_leap(ratio):
            return False
        # The cross may be a better guide than an old mark that is on no chain.
        if age_ms >= HOUR_MS and pair.first == pair.last:
            base, counter = marks.currencies[pair.base], marks.currencies[pair.counter]
            if wide or not base.rate:
                return False
            if is_jump(mark * counter.rate / base.rate, 0, pair.max_move, pair.max_factor):
                return False
    return True


@compiled
def is_frozen_after(pair: Any, mid: float, trading_time: int) -> bool:
    """Return whether a pair will be frozen once it has taken a quote."""
    if not pair.repeats_to_freeze or not _repeats(pair, mid):
        return False
    repeats = pair.repeats + (trading_time > pair.trading_time)
    long_enough = trading_time - pair.moved_at >= _FROZEN_AFTER_MS
    return bool(pair.frozen or (long_enough and repeats >= pair.repeats_to_freeze))


@compiled
def take_quotes(marks: Marks, ticks: Ticks, row: int) -> None:
    """Make the quotes of a routine message their pairs' marks."""
    columns = ticks.columns
    for quote in range(columns.bounds[row], columns.bounds[row + 1]):
        pair = marks.pairs[ticks.slot[columns.pair[quote]]]
        bid, ask, mid = read_quote(ticks, quote)
        mark, wide = mark_for(bid, ask, mid, pair.mid, pair.usual_spread)
        take_quote(marks, ticks, row, quote, mark, wide)


@compiled
def take_quote(marks: Marks, ticks: Ticks, row: int, quote: int, mark: float, wide: bool) -> None:
    """Accept one quote of message `row`, and give its pair that mark."""
    pair = marks.pairs[ticks.slot[ticks.columns.pair[quote]]]
    time, trading_time = ticks.columns.time[row], ticks.trading_time[row]
    bid, ask, mid = read_quote(ticks, quote)
    _follow_price(pair, mid, trading_time)
    if ask > bid:
        _follow_spread(pair, (ask - bid) / mid, time - pair.time, wide)
    pair.mid, pair.wide = mark, wide
    if not wide:
        pair.spread = ask - bid
    pair.time = max(pair.time, time)
    pair.trading_time = max(pair.trading_time, trading_time)
    if not pair.frozen:
        pair.closes = 0
    marks.clock[0].bar_ticked = True


@compiled
def _repeats(pair: Any, mid: float) -> bool:
    return bool(abs(mid - pair.quoted) <= _ROUNDING * mid)


@compiled
def _follow_price(pair: Any, mid: float, trading_time: int) -> None:
    if _repeats(pair, mid):
        pair.frozen = is_frozen_after(pair, mid, trading_time)
        pair.repeats += trading_time > pair.trading_time
        return
    pair.low = min(pair.low, mid) if pair.prices else mid
    pair.high = max(pair.high, mid)
    pair.swings += pair.prices > 0 and abs(mid - pair.quoted) > USUAL_MOVE * pair.quoted
    pair.prices += 1
    pair.quoted, pair.moved_at = mid, trading_time
    pair.repeats = pair.repeats_to_freeze = 0
    pair.frozen = False


@compiled
def _follow_spread(pair: Any, spread: float, elapsed_ms: int, wide: bool) -> None:
    pair.spreads += 1
    pair.wides += wide
    step = _SPREAD_STEP / _SPREAD_STEP_MS * min(max(elapsed_ms, 0), _SPREAD_STEP_MS)
    if pair.spreads <= _EARLY_SPREADS and (not wide or 2 * pair.wides > pair.spreads):
        step = _EARLY_SPREAD_STEP / (pair.spreads * pair.spreads)
    usual = pair.usual_spread or spread
    if spread * (1 + step) < usual:
        pair.usual_spread = usual / (1 + step)
    else:
        pair.usual_spread = min(spread, usual * (1 + step))
