"""Past rates that warm the model before the first event."""

from collections.abc import Callable, Iterable

import numpy as np

from streamproc.config import Config
from streamproc.market.market import Market
from streamproc.messages.batch import Batch


class History:
    """Learning takes seconds, so the shards of one worker share this, and it is done once."""

    def __init__(
        self,
        config: Config,
        batches: Iterable[Batch] = (),
        on_row: Callable[[], None] = lambda: None,
    ) -> None:
        self._config, self._batches, self._on_row = config, list(batches), on_row
        self._taught: tuple[int, Market] | None = None  # by so many rows

    def warm(self, market: Market, before_ms: int) -> None:
        """Give a new market the model that the rates before that time lead to."""
        rows = sum(int((batch.columns.time < before_ms).sum()) for batch in self._batches)
        if not rows:
            return
        if self._taught is None or self._taught[0] != rows:
            self._taught = rows, self._teach(before_ms)
        market.copy_model(self._taught[1])

    def _teach(self, before_ms: int) -> Market:
        market, started = Market(self._config), False
        for batch in self._batches:
            ticks = market.ticks(batch)
            for row in np.flatnonzero(batch.columns.time < before_ms).tolist():
                self._on_row()
                verdict = market.board.judge(batch, ticks, row)
                if not (verdict.accepted or verdict.suspects):
                    continue
                time_ms = int(batch.columns.time[row])
                if started:
                    _move_to(market, time_ms)
                else:
                    market.start(time_ms)
                    started = True
                market.board.accept(ticks, row, verdict)
                market.board.refresh()
        market.close_bar()
        market.close_day()
        return market


def _move_to(market: Market, time_ms: int) -> None:
    """Advance with no books to tell."""
    market.set_clock(max(time_ms, market.now))
    if time_ms > market.clock["bar_end"]:
        market.close_bar()
        if time_ms > market.day.end_ms:
            market.close_day()
            market.day = market.calendar.day_of(time_ms)
        market.open_bar()
