"""What must be remembered of one book's limits."""

from typing import NamedTuple

from msgspec import Struct, field

from streamproc.messages.records import TradingState


class Override(NamedTuple):
    """A threshold from an operator."""

    threshold: float
    by: str
    until_ms: int | None = None


class LimitState(Struct):
    """Where a book's limits stand. The dictionaries' keys are limits' names, but for `memories`."""

    # The level of each limit that is not ok.
    levels: dict[str, float] = field(default_factory=dict)
    # Thresholds that operators have set until further notice, and those raised for a time.
    overrides: dict[str, Override] = field(default_factory=dict)
    raises: dict[str, Override] = field(default_factory=dict)
    acknowledged_by: dict[str, str] = field(default_factory=dict)
    halted: bool = False
    # As last reported, with what the book inherits from its ancestors.
    trading_state: TradingState = "active"
    # The number of the book's latest record.
    seq: int = 0
    # Each kind's own `memory`, by the kind's name.
    memories: dict[str, Struct] = field(default_factory=dict)
