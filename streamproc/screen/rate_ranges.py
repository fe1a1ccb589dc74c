"""The ranges that books' guards set for each rate."""

import math
from collections.abc import Mapping

import numpy as np

from streamproc.arrays import Floats
from streamproc.screen.guard import ANYWHERE, Interval

_SPARE_BOOKS = 8


class RateRanges:
    """A floor and a ceiling for each currency and book.

    The compiled loop watches only `nearest`, so a tick costs two comparisons however many books
    there are.
    """

    def __init__(self) -> None:
        # For each currency, a floor and a ceiling that are at least as near as any book's.
        self.nearest: Floats = np.array([ANYWHERE])
        # These have a row for each currency and a column for each book.
        self._floors: Floats = np.zeros((1, 0))
        self._ceilings: Floats = np.zeros((1, 0))

    def add_currencies(self, count: int) -> None:
        """Make room for that many more currencies."""
        self.nearest = np.concatenate([self.nearest, np.tile(ANYWHERE, (count, 1))])
        self._grow(currencies=count, books=0)

    def put(self, book: int, ranges: Mapping[int, Interval]) -> None:
        """Replace a book's ranges. The keys of `ranges` are currencies' slots."""
        if book >= self._floors.shape[1]:
            self._grow(currencies=0, books=book + _SPARE_BOOKS)
        self.remove(book)
        floors, ceilings = self._floors[:, book], self._ceilings[:, book]
        for currency, interval in ranges.items():
            floors[currency], ceilings[currency] = interval
        np.maximum(self.nearest[:, 0], floors, out=self.nearest[:, 0])
        np.minimum(self.nearest[:, 1], ceilings, out=self.nearest[:, 1])

    def remove(self, book: int) -> None:
        """Drop a book's ranges."""
        if book < self._floors.shape[1]:
            self._floors[:, book], self._ceilings[:, book] = ANYWHERE

    def take_broken(self, rates: Floats) -> list[int]:
        """Return the books that have a rate out of its range, and drop all of their ranges."""
        if not self._floors.size:
            return []
        past_nearest = (rates <= self.nearest[:, 0]) | (rates >= self.nearest[:, 1])
        if not past_nearest.any():
            return []
        moved = rates[past_nearest, None]
        outside = (moved <= self._floors[past_nearest]) | (moved >= self._ceilings[past_nearest])
        broken = outside.any(axis=0)
        self._floors[:, broken], self._ceilings[:, broken] = ANYWHERE
        self._floors.max(axis=1, out=self.nearest[:, 0])
        self._ceilings.min(axis=1, out=self.nearest[:, 1])
        books: list[int] = np.flatnonzero(broken).tolist()
        return books

    def _grow(self, *, currencies: int, books: int) -> None:
        more = ((0, currencies), (0, books))
        self._floors = np.pad(self._floors, more, constant_values=-math.inf)
        self._ceilings = np.pad(self._ceilings, more, constant_values=math.inf)
