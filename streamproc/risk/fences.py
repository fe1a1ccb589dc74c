"""Enforces the scenario methods on every tick without working them out on every tick.

If no rate moves by more than a share `leeway`, a scenario's loss moves by at most
`leeway * sum(|e_i gain_i|)`. That bounds VaR and CVaR, and so turns a book's distance from its next
change of status into a fence on either side of each rate that it holds. The compiled loop watches
only the nearest fences of each currency, so a tick costs two comparisons.
"""

import math
from collections.abc import Callable
from operator import mul

import numpy as np

from streamproc.market.covariance import Floats
from streamproc.risk.measures import cornish_fisher_terms, skewness_and_kurtosis
from streamproc.risk.outcomes import Outcomes

# Well above the rounding in a scenario's loss, as a share of the exposures.
_SLACK = 1e-11
_OPEN = np.array([-math.inf, math.inf])


class Fences:
    def __init__(self) -> None:
        # For each currency, a floor and a ceiling that are at least as near as any book's.
        self.nearest: Floats = np.array([_OPEN])
        self._floors: Floats = np.zeros((1, 0))  # a column for each book
        self._ceilings: Floats = np.zeros((1, 0))

    def fit_currencies(self, currencies: int) -> None:
        more = currencies - len(self.nearest)
        self.nearest = np.concatenate([self.nearest, np.tile(_OPEN, (more, 1))])
        self._grow(more, 0)

    def put(self, book: int, rates: Floats, outcomes: Outcomes, leeway: float) -> None:
        if book >= self._floors.shape[1]:
            self._grow(0, book + 8)
        self.remove(book)
        held, step = outcomes.held, rates[outcomes.held] * (min(leeway, 1) * (1 - _SLACK) - _SLACK)
        self._floors[held, book], self._ceilings[held, book] = (
            rates[held] - step,
            rates[held] + step,
        )
        np.maximum(self.nearest[:, 0], self._floors[:, book], out=self.nearest[:, 0])
        np.minimum(self.nearest[:, 1], self._ceilings[:, book], out=self.nearest[:, 1])

    def remove(self, book: int) -> None:
        if book < self._floors.shape[1]:
            self._floors[:, book], self._ceilings[:, book] = _OPEN

    def crossed(self, rates: Floats) -> list[int]:
        """The books with a rate at or past a fence. They lose their fences, and need new ones."""
        if not self._floors.size:
            return []
        past = (rates <= self.nearest[:, 0]) | (rates >= self.nearest[:, 1])
        if not past.any():
            return []
        moved = rates[past, None]
        outside = ((moved <= self._floors[past]) | (moved >= self._ceilings[past])).any(axis=0)
        self._floors[:, outside], self._ceilings[:, outside] = _OPEN
        self._floors.max(axis=1, out=self.nearest[:, 0])
        self._ceilings.min(axis=1, out=self.nearest[:, 1])
        books: list[int] = np.flatnonzero(outside).tolist()
        return books

    def _grow(self, currencies: int, books: int) -> None:
        more = ((0, currencies), (0, books))
        self._floors = np.pad(self._floors, more, constant_values=-math.inf)
        self._ceilings = np.pad(self._ceilings, more, constant_values=math.inf)


def tail_leeway(
    outcomes: Outcomes,
    exposures: Floats,
    room: float,
    tail: Callable[[Floats], tuple[float, float]],
) -> float:
    """The share by which rates can move before the `tail` of the losses has moved by `room`."""
    reach = np.abs(exposures[outcomes.held]) @ np.abs(outcomes.gains)
    if not (furthest := float(reach.max())):
        return math.inf
    losses = outcomes.losses(exposures)
    var, cvar = tail(losses)
    # The wildest day alone gives a safe answer. The tail's typical day gives a wider one, which
    # holds if the tail stays in the room when every loss goes as far up, or down, as it can.
    typical = 1.2 * float(reach[losses >= min(var, losses.max())].mean())
    if 0 < typical < furthest:
        most, least = (tail(losses + side * room / typical * reach) for side in (1, -1))
        if max(most[0] - var, most[1] - cvar, var - least[0], cvar - least[1]) < room:
            return room / typical
    return room / furthest


def cornish_fisher_leeway(
    outcomes: Outcomes, exposures: Floats, confidence: float, room: float
) -> tuple[float, float]:
    """A leeway for the rates, and a bound of at most `room` on how far it moves the multipliers.

    The bound is the exact slope, and `_curvature` for the rest.
    """
    parts = outcomes.gains - outcomes.gains.mean(axis=1, keepdims=True)
    parts *= exposures[outcomes.held, None]
    pnl = parts.sum(axis=0)
    if not (deviation := float(pnl.std())):
        return 0.0 if parts.any() else math.inf, 0.0
    skewness, kurtosis = skewness_and_kurtosis(pnl)
    parts, pnl, terms = parts / deviation, pnl / deviation, cornish_fisher_terms(confidence)
    second, third, fourth = (
        np.array([2 * pnl, 3 * pnl * pnl, 4 * pnl * pnl * pnl]) @ parts.T / len(pnl)
    )
    by_skewness, by_kurtosis = third - 1.5 * skewness * second, fourth - 2 * (kurtosis + 3) * second
    slopes = terms[:, 1:] @ np.array([by_skewness, by_kurtosis, 2 * skewness * by_skewness])
    slope, weights = (
        float(np.abs(slopes).sum(axis=1).max()),
        np.abs(terms[:, 1:]).max(axis=0).tolist(),
    )
    # By Minkowski's inequality, a leeway of 1 adds P&L of at most this fourth norm.
    reach = float((np.square(np.square(parts)).mean(axis=1) ** 0.25).sum())
    change = 0.25
    while change > 1e-9:
        rest = _curvature(change, abs(skewness), (kurtosis + 3) ** 0.25)
        moves = slope * change / reach + sum(map(mul, weights, rest)) + _SLACK
        if moves <= room:
            return change / reach, moves
        change *= 0.7
    return 0.0, 0.0


def _curvature(change: float, skewness: float, norm: float) -> tuple[float, float, float]:
    """Bounds on how far S, K and S squared can move beyond their slopes.

    `norm` and `change` are the fourth norms of the centred P&L and of what is added to it, in
    standard deviations. Each series here is no smaller than the true one, term by term, so it is
    still a bound once its first two terms are taken off.
    """
    most_skewness = (skewness + (norm + change) ** 3 - norm**3) / (1 - change) ** 3
    skewness_step = 3 * (norm**2 + skewness) * change
    return (
        most_skewness - skewness - skewness_step,
        ((norm + change) / (1 - change)) ** 4 - norm**4 - 4 * (norm**3 + norm**4) * change,
        most_skewness**2 - skewness**2 - 2 * skewness * skewness_step,
    )
