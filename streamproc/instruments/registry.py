"""Every kind of instrument."""

from datetime import date
from pkgutil import resolve_name

from msgspec.structs import replace

from streamproc.instruments.instrument import Instrument
from streamproc.instruments.kinds.earning import Earning
from streamproc.instruments.kinds.spot import Spot
from streamproc.messages.changes import PositionChange, Trade

# Each is a file in `kinds/` and a class in it. The first to claim a position change gets it, so a
# special case goes before the general one.
_INSTRUMENTS = [
    "spot:Spot",
    "forward:Forward",
    "cash:Cash",
    "earning:Earning",
]

INSTRUMENTS: list[type[Instrument]] = [
    resolve_name(f"streamproc.instruments.kinds.{place}") for place in _INSTRUMENTS
]
assert len({kind.kind for kind in INSTRUMENTS}) == len(INSTRUMENTS), "two kinds have one name"


def instrument_of(change: PositionChange) -> Instrument | None:
    """Return the instrument that a position change states. A cancel or a balance states none."""
    for kind in INSTRUMENTS:
        instrument = kind.of(change)
        if instrument is not None:
            return instrument
    return None


def instruments_of(change: PositionChange) -> list[Instrument]:
    """Return all that a position change books: the instrument that it states, and then any fee."""
    stated = instrument_of(change)
    if stated is None:
        return []
    if isinstance(change, Trade) and change.fee:
        return [stated, Earning.fee_of(change)]
    return [stated]


def as_of(instrument: Instrument, today: date) -> Instrument:
    """Return an instrument as it stands on a trading day: a trade that has come due is spot."""
    if instrument.due and instrument.due <= today:
        return Spot(instrument.legs) if instrument.is_trade else replace(instrument, due=None)
    return instrument
