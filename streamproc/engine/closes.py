"""What a backtest may ask of the engine at a close, when it has seen nothing later."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Floats, Integers
from streamproc.config import VarSpec
from streamproc.engine.state import ClosedSpans, EngineState
from streamproc.var.attribution import volatility_of
from streamproc.var.figures import Estimate
from streamproc.var.outcomes import foreign_slots


class Exposures(NamedTuple):
    """What each of a book's holdings is worth, by currency slot, and those that have no rate."""

    amounts: Floats
    unpriced: list[str]

    @property
    def held(self) -> Integers:
        """The slots of the foreign currencies and assets that are held."""
        return foreign_slots(self.amounts)


class ModelAtClose:
    """The model and the books as a bar or a day closes. It is good only during the callback."""

    def __init__(self, state: EngineState, close: ClosedSpans) -> None:
        self.bar_end_ms, self.day_end_ms = close
        self.day = state.market.day
        self._market = state.market
        self._portfolio = state.portfolio

    def rates(self) -> Floats:
        """Return a copy of the rates, by currency slot."""
        return self._market.board.rates.copy()

    def books(self) -> Iterator[tuple[str, Exposures]]:
        """Yield each book's name and exposures."""
        for book in self._portfolio.books:
            unpriced = book.ledger.unpriced(self._market)
            yield book.name, Exposures(self._portfolio.exposures(book), unpriced)

    def exposures(self, by_name: Mapping[str, float]) -> Exposures:
        """Return exposures that are given by name, in the reporting currency."""
        board = self._market.board
        amounts = np.zeros(len(board.currencies))
        for name in filter(board.is_priced, by_name):
            amounts[board.currency_slots[name]] = by_name[name]
        return Exposures(amounts, [name for name in by_name if not board.is_priced(name)])

    def obstacle(self, exposures: Exposures) -> str | None:
        """Return why a forecast for these exposures would not be the model's own work, if so."""
        market, held = self._market, exposures.held
        if exposures.unpriced:
            return f"there is no rate for {', '.join(exposures.unpriced)}"
        for flags, problem in (
            (market.warming_up, "too little history: still warming up"),
            (market.marks.currencies["dormant"], "no longer quoted"),
        ):
            if slots := held[flags[held]].tolist():
                return f"{problem}: {', '.join(market.board.currencies[slot] for slot in slots)}"
        return None if len(held) else "it holds no foreign currency or asset"

    def volatility(self, exposures: Exposures) -> float:
        """Return the daily volatility."""
        return volatility_of(self._market, exposures.amounts)

    def estimate(self, spec: VarSpec, exposures: Exposures, volatility: float) -> Estimate:
        """Return VaR and CVaR by any spec."""
        return self._portfolio.model.estimate_afresh(spec, exposures.amounts, volatility)
