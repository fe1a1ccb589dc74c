"""The versions that a trade goes through as it is amended and cancelled.

They follow the corrections' stamps, and not the order in which those arrived.
"""

from collections.abc import Iterable, Iterator, Sequence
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
    # The id of the amend or cancel that made this version, unless it is the first.
    correction_id: str = ""


def versions_of(trade: Trade, corrections: Iterable[Correction]) -> list[Version]:
    """Return a trade's versions, the first first. Raises Refusal if one would make no sense."""
    traded_ms = stamp_of(trade)
    versions = [Version(traded_ms, trade, instruments_of(trade))]
    for correction in sorted(corrections, key=stamp_of):
        from_ms = max(traded_ms, stamp_of(correction))
        if isinstance(correction, Cancel):
            return [*versions, Version(from_ms, None, [], correction.id)]
        trade = correction.applied_to(trade)
        versions.append(Version(from_ms, trade, instruments_of(trade), correction.id))
    return versions


def last_moves(versions: Sequence[Version]) -> Iterator[tuple[Instrument, int]]:
    """Yield each version's instruments, with when they were replaced, or else were booked."""
    for version, successor in zip(versions, [*versions[1:], versions[-1]], strict=True):
        for instrument in version.instruments:
            yield instrument, successor.from_ms
