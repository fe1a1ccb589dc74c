"""Tells a pair that usually moves from a peg, and says how many repeats of a price freeze it."""

import math

import numpy as np

from streamproc.arrays import Floats
from streamproc.market.scenarios import Scenarios
from streamproc.screen.marks import Marks

_NEVER = 2**53
_DAYS_LOOKED_AT, _LEAST_DAYS = 100, 5
# A pair usually moves if it moves by more than this on most days.
_USUAL_MOVE = 0.0007
# With too few past days, it must have shown this many prices, over a range that is wider than that.
_LEAST_PRICES = 6
# Three equal daily fixings in a row do happen: the ECB has had them for the franc and the krone.
_LEAST_REPEATS = 3
# A pair that is quoted coarsely repeats by chance. Its run must be less likely than this.
_BY_CHANCE = 1e-8
_ROUNDING = 1e-12


def judge_repeating_pairs(marks: Marks, scenarios: Scenarios) -> None:
    """Set `repeats_to_freeze` for the pairs that have begun to repeat a price.

    Call it as a day closes, before that day becomes a scenario.
    """
    pairs = marks.pairs
    for slot in np.flatnonzero((pairs["repeats"] > 0) & (pairs["repeats_to_freeze"] == 0)):
        pair = pairs[slot]
        moves = np.abs(scenarios.latest_moves(pair["base"], pair["counter"], _DAYS_LOOKED_AT))
        if len(moves) >= _LEAST_DAYS:
            pair["repeats_to_freeze"] = _repeats_to_freeze(moves)
        else:
            has_range = pair["high"] > pair["low"] * (1 + _USUAL_MOVE)
            has_moved = has_range and pair["prices"] >= _LEAST_PRICES
            pair["repeats_to_freeze"] = _LEAST_REPEATS if has_moved else _NEVER


def _repeats_to_freeze(daily_moves: Floats) -> int:
    days = len(daily_moves)
    if 2 * np.count_nonzero(daily_moves > _USUAL_MOVE) <= days:
        return _NEVER
    still_share = np.count_nonzero(daily_moves < _ROUNDING) / days
    if not still_share:
        return _LEAST_REPEATS
    return max(_LEAST_REPEATS, math.ceil(math.log(_BY_CHANCE, still_share) - _ROUNDING))
