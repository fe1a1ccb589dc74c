"""Past rates that warm the model before the first event."""

from collections.abc import Callable, Iterable

import numpy as np

from streamproc.config import Config
from streamproc.market.market import Market
from streamproc.messages.batch import Batch


class History:
    """Past rates, and the model that they lead to.

    Replaying them takes seconds, so the shards of one worker share this, and it is done once.
    `on_row` is called all the while, as a sign of life.
    """

    def __init__(
        self,
        config: Config,
        batches: Iterable[Batch] = (),
        on_row: Callable[[], None] = lambda: None,
    ) -> None:
        self._config, self._batches, self._on_row = config, list(batches), on_row
        self._warmed: tuple[int, Market] | None = None  # with the number of rows that it has seen

    def warm(self, market: Market, before_ms: int) -> None:
        """Give a new market the model that the rates before that time lead to."""
        rows = sum(int((batch.columns.time < before_ms).sum()) for batch in self._batches)
        if not rows:
            return
        if self._warmed is None or self._warmed[0] != rows:
            self._warmed = rows, self._replay(before_ms)
        market.copy_model(self._warmed[1], before_ms)

    def _replay(self, before_ms: int) -> Market:
        market, started = Market(self._config), False
        # Nobody is there to confirm a redenomination, and the past has no P&L to get wrong.
        market.board.leaps_need_a_person = False
        for batch in self._batches:
            ticks = market.ticks(batch)
            for row in np.flatnonzero(batch.columns.time < before_ms).tolist():
                self._on_row()
                ruling = market.board.receive(batch, ticks, row)
                if not ruling.changes_board:
                    continue
                time_ms = int(batch.columns.time[row])
                if started:
                    _move_to(market, time_ms)
                else:
                    market.start(time_ms)
                    started = True
                market.board.accept(ticks, row, ruling)
                market.refresh()
        market.close_bar()
        market.close_day()
        return market


def _move_to(market: Market, time_ms: int) -> None:
    """Move a market's clock, closing its bar and its day if they end on the way."""
    market.set_clock(max(time_ms, market.now))
    if time_ms > market.clock["bar_end"]:
        market.close_bar()
        if time_ms > market.day.end_ms:
            market.close_day()
            market.day = market.calendar.day_of(time_ms)
        market.open_bar()
