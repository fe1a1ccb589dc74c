"""Merges several inputs by event time, keeping the order within each.

A message's rank is the number that the merge sorts it by: see `Batch.ranks`.
"""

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
class _PendingBatch:
    batch: Batch
    ranks: memoryview
    row: int  # the first that is not yet applied


class InputBuffer:
    """The messages of one input that are decoded and not yet applied."""

    def __init__(self) -> None:
        self._batches: deque[_PendingBatch] = deque()
        self.rows = 0
        # Whether the input holds more than is here. If so, the merge stops when this runs empty.
        self.has_backlog = True

    def add(self, batch: Batch, start: int = 0) -> None:
        """Queue the rows of a batch from `start` on."""
        if start >= len(batch):
            return
        ranks = batch.ranks_from(start) if start else batch.ranks
        self._batches.append(_PendingBatch(batch, ranks, start))
        self.rows += len(batch) - start

    @property
    def next_rank(self) -> int:
        """The rank of the next message. The buffer must not be empty."""
        head = self._batches[0]
        return head.ranks[head.row]

    @property
    def next_offset(self) -> int:
        """The offset of the next message. The buffer must not be empty."""
        head = self._batches[0]
        return head.batch.offsets[head.row]

    def peek(self, rank: int | None, *, inclusive: bool) -> Run:
        """Return the first batch's rows up to `rank`, or all of them if it is None."""
        head = self._batches[0]
        search = bisect_right if inclusive else bisect_left
        stop = len(head.batch) if rank is None else search(head.ranks, rank, head.row)
        return Run(head.batch, head.row, stop)

    def advance(self, stop: int) -> None:
        """Drop the first batch's rows before `stop`."""
        head = self._batches[0]
        length = len(head.batch)
        assert head.row <= stop <= length
        self.rows -= stop - head.row
        head.row = stop
        if stop == length:
            self._batches.popleft()


def merge(buffers: Sequence[InputBuffer]) -> Iterator[tuple[InputBuffer, Run]]:
    """Yield runs in event time, until a buffer with a backlog is empty, or all are.

    The caller advances the buffer by as much of each run as it has applied.
    """
    while all(buffer.rows or not buffer.has_backlog for buffer in buffers):
        heads = [(buffer.next_rank, index) for index, buffer in enumerate(buffers) if buffer.rows]
        if not heads:
            return
        heads.sort()
        _, first = heads[0]
        # The earliest buffer runs until the second earliest is due. A tie goes to the lower index.
        until_rank, second = heads[1] if len(heads) > 1 else (None, first)
        yield buffers[first], buffers[first].peek(until_rank, inclusive=first < second)
