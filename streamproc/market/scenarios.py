"""Past trading days: what the rates did, and what the model expected that morning."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.market.covariance import Floats


class Scenario(NamedTuple):
    """One day, with an entry for each currency known by then."""

    returns: Floats  # log returns, scaled to one trading day
    has_return: NDArray[np.bool_]
    warming_up: NDArray[np.bool_]
    covariance: Floats  # the lower triangle, row by row, so a new currency only appends


class Scenarios:
    """The latest `capacity` days, one a column. Day number `n` is in column `n % capacity`."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.numbers = range(0)
        self._returns: Floats = np.zeros((0, capacity))
        self._has_return = np.zeros((0, capacity), dtype=np.bool_)
        self._warming_up = np.zeros((0, capacity), dtype=np.bool_)
        self._covariance: Floats = np.zeros((0, capacity))

    def add(self, scenario: Scenario, number: int | None = None) -> None:
        number = self.numbers.stop if number is None else number
        oldest = self.numbers.start if self.numbers else number
        self.numbers = range(max(oldest, number + 1 - self.capacity), number + 1)
        self._grow(len(scenario.returns))
        for table, values in zip(self._tables(), scenario, strict=True):
            table[:, number % self.capacity] = 0
            table[: len(values), number % self.capacity] = values

    def day(self, number: int) -> Scenario:
        return Scenario._make(table[:, number % self.capacity] for table in self._tables())

    def standardised_losses(self, exposures: Floats) -> list[Floats]:
        """For each row of `exposures`, each day's loss over the volatility forecast for it.

        A day is left out for a book if a currency that it holds had no return or was warming
        up, or if the forecast was zero, as it is for a pegged currency.
        """
        self._grow(exposures.shape[1])
        held = np.flatnonzero(exposures[:, 1:].any(axis=0)) + 1
        exposures = exposures[:, held]
        rows, columns = np.tril_indices(len(held))
        products = exposures[:, rows] * exposures[:, columns] * np.where(rows == columns, 1, 2)
        variances = products @ self._covariance[held[rows] * (held[rows] + 1) // 2 + held[columns]]
        losses = -exposures @ np.expm1(self._returns[held])
        unfit = self._warming_up[held] | ~self._has_return[held]
        usable = (exposures != 0).astype(np.float32) @ unfit.astype(np.float32) == 0
        # Under this, a variance is the rounding left over from a perfect hedge.
        usable &= variances > (1e-9 * np.abs(exposures).sum(axis=1, keepdims=True)) ** 2
        return [
            loss[days] / np.sqrt(variance[days])
            for loss, variance, days in zip(losses, variances, usable, strict=True)
        ]

    def _tables(self) -> tuple[Floats, NDArray[np.bool_], NDArray[np.bool_], Floats]:
        return self._returns, self._has_return, self._warming_up, self._covariance

    def _grow(self, currencies: int) -> None:
        if currencies <= len(self._returns):
            return
        more = ((0, currencies - len(self._returns)), (0, 0))
        self._returns = np.pad(self._returns, more)
        self._has_return = np.pad(self._has_return, more)
        self._warming_up = np.pad(self._warming_up, more)
        triangle = currencies * (currencies + 1) // 2
        self._covariance = np.pad(self._covariance, ((0, triangle - len(self._covariance)), (0, 0)))
