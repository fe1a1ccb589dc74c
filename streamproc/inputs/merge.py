"""Merges several inputs by event time, keeping the order within each."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from streamproc.messages.batch import Batch


class Run(NamedTuple):
    """Rows `start:stop` of a batch, which are next in event time."""

    batch: Batch
    start: int
    stop: int


@dataclass
class _Waiting:
    batch: Batch
    ranks: memoryview
    row: int


class Lane:
    """The messages of one input that are decoded and not yet applied."""

    def __init__(self) -> None:
        self._waiting: deque[_Waiting] = deque()
        self.rows = 0
        # The input holds more than is here, so no other lane may run past this one's end.
        self.backlog = True

    def add(self, batch: Batch, start: int = 0) -> None:
        if start >= len(batch):
            return
        ranks = batch.ranks_from(start) if start else batch.ranks
        self._waiting.append(_Waiting(batch, ranks, start))
        self.rows += len(batch) - start

    @property
    def next_rank(self) -> int:
        head = self._waiting[0]
        return head.ranks[head.row]

    @property
    def next_offset(self) -> int:
        head = self._waiting[0]
        return head.batch.offsets[head.row]

    def peek(self, rank: int | None, *, inclusive: bool) -> Run:
        """The first batch's rows up to `rank`."""
        head = self._waiting[0]
        search = bisect_right if inclusive else bisect_left
        stop = len(head.batch) if rank is None else search(head.ranks, rank, head.row)
        return Run(head.batch, head.row, stop)

    def advance(self, stop: int) -> None:
        """Drop the first batch's rows before `stop`."""
        head = self._waiting[0]
        self.rows -= stop - head.row
        head.row = stop
        if stop == len(head.batch):
            self._waiting.popleft()


def merge(lanes: Sequence[Lane]) -> Iterator[tuple[Lane, Run]]:
    """Yield runs until a lane with a backlog is empty, or all are.

    The caller advances the lane by as much of each run as it has applied.
    """
    while all(lane.rows or not lane.backlog for lane in lanes):
        heads = sorted((lane.next_rank, index) for index, lane in enumerate(lanes) if lane.rows)
        if not heads:
            return
        first = heads[0][1]
        rank, second = heads[1] if len(heads) > 1 else (None, first)
        yield lanes[first], lanes[first].peek(rank, inclusive=first < second)
