"""A set of positions: exact balances, and the instruments behind them that are not cash yet."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal

from streamproc.instruments.instrument import Instrument
from streamproc.instruments.legs import EXACT, ZERO, Legs, add_legs


class Positions:
    """Balances by currency. The legs of an open instrument count in them at their face amounts."""

    __slots__ = ("balances", "nonlinear", "open")

    def __init__(self, balances: Legs | None = None, open_: Iterable[Instrument] = ()) -> None:
        self.balances: Legs = dict(balances or {})
        # The open instruments by their netting keys, and those among them that are not linear.
        self.open: dict[tuple[object, ...], Instrument] = {}
        self.nonlinear: dict[tuple[object, ...], Instrument] = {}
        for instrument in open_:
            self._net(instrument)

    def add(self, instrument: Instrument) -> None:
        """Add an instrument's legs, and keep the instrument if it is open."""
        add_legs(self.balances, instrument.legs)
        if instrument.due:
            self._net(instrument)

    def settle(self, today: date) -> list[Instrument]:
        """Turn the instruments that have come due into cash, and return them."""
        settled = [held for held in self.open.values() if held.due and held.due <= today]
        for instrument in settled:
            self._drop(instrument.netting_key)
        return settled

    def cash(self, currency: str) -> Decimal:
        """Return a balance without the legs of open instruments."""
        return without_legs(self.balances.get(currency, ZERO), currency, self.open.values())

    def legs_by_due_date(self) -> dict[date, Legs]:
        """Return the legs of the open instruments, netted by date, the earliest first."""
        by_date: dict[date, Legs] = {}
        for instrument in self.open.values():
            assert instrument.due, "only an instrument with a date is kept open"
            add_legs(by_date.setdefault(instrument.due, {}), instrument.legs)
        return dict(sorted(by_date.items()))

    def _net(self, instrument: Instrument) -> None:
        key = instrument.netting_key
        held = self.open.get(key)
        netted = held.plus(instrument) if held else instrument
        if not any(netted.legs.values()):
            self._drop(key)
            return
        self.open[key] = netted
        if not netted.is_linear:
            self.nonlinear[key] = netted

    def _drop(self, key: tuple[object, ...]) -> None:
        self.open.pop(key, None)
        self.nonlinear.pop(key, None)


def without_legs(balance: Decimal, currency: str, instruments: Iterable[Instrument]) -> Decimal:
    """Return a balance less the instruments' legs in its currency."""
    for instrument in instruments:
        balance = EXACT.subtract(balance, instrument.legs.get(currency, ZERO))
    return balance
