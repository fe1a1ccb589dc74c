"""Cash: one currency that is paid into a book, or out of it."""

from typing import Self

from streamproc.instruments.instrument import Instrument
from streamproc.instruments.legs import in_whole_units
from streamproc.messages.changes import PositionChange, Transfer


class Cash(Instrument, frozen=True):
    """A movement of one currency or asset. It is neither a profit nor a loss."""

    kind = "cash"
    is_trade = False
    is_pnl = False
    is_linear = True

    @classmethod
    def of(cls, change: PositionChange) -> Self | None:
        """Claim a transfer."""
        if not isinstance(change, Transfer):
            return None
        return cls(dict([in_whole_units(change.currency, change.amount)]))
