"""The versions that a trade goes through as it is amended and cancelled.

They follow the corrections' stamps, and not the order in which those arrived.
"""

from collections.abc import Iterable
from typing import NamedTuple

from streamproc.books.terms import stamp_of
from streamproc.instruments.instrument import Instrument
from streamproc.instruments.registry import instruments_of
from streamproc.messages.changes import Cancel, Correction, PositionChange, Trade


class Version(NamedTuple):
    """What a position change holds from one time on."""

    from_ms: int
    # None once it is cancelled, and then it has no instruments.
    terms: PositionChange | None
    instruments: list[Instrument]


def versions_of(trade: Trade, corrections: Iterable[Correction]) -> list[Version]:
    """Return a trade's versions, the first first. Raises Refusal if one would make no sense."""
    traded_ms = stamp_of(trade)
    versions = [Version(traded_ms, trade, instruments_of(trade))]
    for correction in sorted(corrections, key=stamp_of):
        from_ms = max(traded_ms, stamp_of(correction))
        if isinstance(correction, Cancel):
            return [*versions, Version(from_ms, None, [])]
        trade = correction.applied_to(trade)
        versions.append(Version(from_ms, trade, instruments_of(trade)))
    return versions
