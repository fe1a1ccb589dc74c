"""Tells a pair that usually moves from a peg, and says how many repeats of a price freeze it."""

import math
from typing import Any

import numpy as np

from streamproc.market.scenarios import Scenarios
from streamproc.screen.marks import USUAL_MOVE, Marks

_NEVER = 2**53
_DAYS_LOOKED_AT, _LEAST_DAYS = 100, 5
# With too few past days, a pair must have shown this many prices.
_LEAST_PRICES = 4
# A pair can move all day and close where it opened. One swing a day never adds up to this many.
_LEAST_SWINGS, _SWING_DECAY = 10, 0.9
# Three equal daily fixings in a row do happen: the ECB has had them for the franc and the krone.
_LEAST_REPEATS = 3
# A pair that is quoted coarsely repeats by chance. Its run must be less likely than this.
_BY_CHANCE = 1e-8
# A holiday, or an earlier freeze, leaves a few still days that are no sign of coarse quotes.
_EXCUSED_STILL_DAYS = 3
_ROUNDING = 1e-12


def judge_still_pairs(marks: Marks, scenarios: Scenarios, day_start_ms: int) -> None:
    """Set `repeats_to_freeze` for the pairs that repeat a price, or have had no new one all day.

    Call it as a day closes, before that day becomes a scenario. Its start is in trading time.
    """
    pairs = marks.pairs
    is_still = (pairs["repeats"] > 0) | (pairs["moved_at"] <= day_start_ms)
    for slot in np.flatnonzero(is_still & (pairs["mid"] > 0) & (pairs["repeats_to_freeze"] == 0)):
        pairs["repeats_to_freeze"][slot] = _repeats_to_freeze(pairs[slot], scenarios)
    pairs["swings"] *= _SWING_DECAY


def idle_since(marks: Marks, day_start_ms: int) -> dict[int, int]:
    """Return, by slot, the currencies that were idle all day, and since what trading time.

    A currency is idle if a pair on its chain usually moves, but has had no new price.
    """
    pairs, currencies = marks.pairs, marks.currencies
    usually_moves = (pairs["repeats_to_freeze"] > 0) & (pairs["repeats_to_freeze"] < _NEVER)
    moved_at = np.where(usually_moves, pairs["moved_at"], _NEVER).tolist()
    since = {0: _NEVER}
    for slot in marks.order.tolist():
        since[slot] = min(moved_at[currencies["pair"][slot]], since[currencies["parent"][slot]])
    return {slot: time_ms for slot, time_ms in since.items() if time_ms <= day_start_ms}


def _repeats_to_freeze(pair: Any, scenarios: Scenarios) -> int:
    if pair["swings"] > _LEAST_SWINGS:
        return _LEAST_REPEATS
    moves = np.abs(scenarios.latest_moves(pair["base"], pair["counter"], _DAYS_LOOKED_AT))
    if len(moves) < _LEAST_DAYS:
        has_range = pair["high"] > pair["low"] * (1 + USUAL_MOVE)
        return _LEAST_REPEATS if has_range and pair["prices"] >= _LEAST_PRICES else _NEVER
    if 2 * np.count_nonzero(moves > USUAL_MOVE) <= len(moves):
        return _NEVER
    still_share = (np.count_nonzero(moves < _ROUNDING) - _EXCUSED_STILL_DAYS) / len(moves)
    if still_share <= 0:
        return _LEAST_REPEATS
    return max(_LEAST_REPEATS, math.ceil(math.log(_BY_CHANCE, still_share) - _ROUNDING))
