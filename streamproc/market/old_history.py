"""Histories that ended well before the first event, and how far live returns have replaced them."""

from datetime import date

from msgspec import Struct

from streamproc.config import DAY_MS, ModelConfig
from streamproc.market.calendar import TradingDay

_MAX_AGE_MS = 5 * DAY_MS
# Of the eight days that `kendall` weighs, the latest four outweigh the rest.
_KENDALL_MS = 4 * DAY_MS


def is_old(last_day: TradingDay, today: TradingDay) -> bool:
    """Return whether a history that ends on one day is too old to start from on another."""
    return today.trading_start_ms - last_day.trading_start_ms > _MAX_AGE_MS


class OldHistory(Struct):
    """The part of one currency's model that came from an old history."""

    ends: date
    # What the history left in the EWMA, and in the window.
    weight: float
    bars: int
    # The live returns since.
    live_ms: int = 0
    live_bars: int = 0

    def is_outweighed(self, config: ModelConfig) -> bool:
        """Return whether live returns have more weight in the estimate than the history's."""
        if config.covariance == "window":
            return self.live_bars > min(self.bars, config.window_bars - self.live_bars)
        if config.covariance == "kendall":
            return self.live_ms > _KENDALL_MS
        decay: float = config.decay ** (self.live_ms / config.decay_period)
        return 1 - decay > self.weight * decay
