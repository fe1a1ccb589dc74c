"""The compiled step that fits held currencies' old correlations to a new covariance."""

import math

from streamproc.arrays import Floats, Integers
from streamproc.screen.compiled import compiled

# Added to each correlation of one. A peg makes a matrix singular, and then it has no factor.
_RIDGE = 1e-10


@compiled
def carry_over(old: Floats, new: Floats, live: Integers, held: Integers, room: Floats) -> None:
    """Write into `new` the covariances between the `live` currencies and the `held` ones.

    The old correlations may be impossible beside the new ones among the live currencies. With `A`
    and `B` the Cholesky factors of those, old and new, they are multiplied by `B A^-1`. That keeps
    the matrix positive semi-definite. `room` is scratch space for three square matrices.
    """
    old_factor, new_factor, loadings = room[0], room[1], room[2, 0]
    _factorise(old, live, old_factor)
    _factorise(new, live, new_factor)
    for slot in held:
        for row in range(len(live)):
            left = _correlation(old, live[row], slot)
            for column in range(row):
                left -= old_factor[row, column] * loadings[column]
            loadings[row] = left / old_factor[row, row]
            correlation = 0.0
            for column in range(row + 1):
                correlation += new_factor[row, column] * loadings[column]
            deviations = math.sqrt(new[live[row], live[row]] * new[slot, slot])
            new[live[row], slot] = new[slot, live[row]] = correlation * deviations


@compiled
def _factorise(covariance: Floats, slots: Integers, factor: Floats) -> None:
    """Put the Cholesky factor of some currencies' correlations in the lower half of `factor`."""
    for row in range(len(slots)):
        for column in range(row + 1):
            left = _correlation(covariance, slots[row], slots[column])
            if column == row:
                left = 1 + _RIDGE
            for earlier in range(column):
                left -= factor[row, earlier] * factor[column, earlier]
            if column == row:
                factor[row, row] = math.sqrt(max(left, _RIDGE))
            else:
                factor[row, column] = left / factor[column, column]


@compiled
def _correlation(covariance: Floats, one: int, other: int) -> float:
    variances = covariance[one, one] * covariance[other, other]
    return float(covariance[one, other] / math.sqrt(variances)) if variances > 0 else 0.0
