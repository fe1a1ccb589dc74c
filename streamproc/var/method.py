"""The interface that every VaR method has."""

import math
from collections.abc import Callable, Sequence
from typing import ClassVar

from msgspec import Struct

from streamproc.arrays import Floats
from streamproc.config import ModelConfig, VarSpec
from streamproc.market.market import Market
from streamproc.screen.guard import ALWAYS_BREAKS, Guard
from streamproc.var.figures import NO_FIT, BookRisk, Estimate, Fit, Multipliers, Valuation
from streamproc.var.outcomes import OutcomeTables

# A book's valuation after a proposed trade, as a function of the trade's size.
BySize = Callable[[float], Valuation]
# The highest VaR that the book's limits allow at each size, or None if they set no such bound.
MostVar = Callable[[float], float | None]

_SIZES_TRIED = 32


class Details(Struct, frozen=True, gc=False):
    """What only some methods say of an estimate. These are fields of a snapshot."""

    var_interval: list[float] | None = None
    cvar_interval: list[float] | None = None
    monotonic: bool | None = None


class VarMethod:
    """A way to work out VaR and CVaR. One instance serves all the books of an engine.

    A method needs only a `name` and `estimate`. Everything else has a default that is safe.
    """

    # The method's name in the configuration, in snapshots and in stored state.
    name: ClassVar[str]
    # What a backtest must warn of, unless it is told to start after the model's own data.
    backtest_caveat: ClassVar[str | None] = None

    def __init__(self, config: ModelConfig, market: Market, tables: OutcomeTables) -> None:
        self.config = config
        self.market = market
        self.tables = tables

    @classmethod
    def check_spec(cls, config: ModelConfig, spec: VarSpec) -> None:
        """Raise UsageError if the configuration lacks something that the spec needs."""

    def estimate(
        self, spec: VarSpec, fit: Fit, volatility: float, exposures: Callable[[], Floats]
    ) -> Estimate:
        """Return a book's VaR and CVaR. Its exposures, by currency slot, are there if needed."""
        raise NotImplementedError

    def guard(self, spec: VarSpec, valuation: Valuation, allowed: Guard) -> Guard:
        """Return a guard under which VaR and CVaR stay inside `allowed.var` and `allowed.cvar`."""
        return ALWAYS_BREAKS

    def details(self, spec: VarSpec, estimate: Estimate, exposures: Floats) -> Details:
        """Return what a snapshot adds to an estimate by this method."""
        return Details()

    # Fitting. A fit is what a method works out for each book at a day's close, and then keeps.

    def first_fit(self, spec: VarSpec) -> Fit:
        """Return the fit of a book that has just been opened."""
        return NO_FIT

    def fit(self, specs: Sequence[VarSpec], exposures: Sequence[Floats]) -> list[Fit]:
        """Return a fit for each of some books. They come together so that work can be shared."""
        return [self.first_fit(spec) for spec in specs]

    @property
    def can_fit(self) -> bool:
        """Whether a fit depends on the exposures, given the history that there is now."""
        return False

    def has_drifted(self, fitted_to: Floats, exposures: Floats) -> bool:
        """Return whether a position change has taken a book so far that it must be fitted again."""
        return False

    def fit_by_size(self, spec: VarSpec, start: Floats, step: Floats) -> Callable[[float], Fit]:
        """Return the fit to the exposures `start + size * step`, as a function of `size`."""
        return lambda size: self.fit([spec], [start + size * step])[0]

    # The pre-trade check. `trade` is what one unit of the trade adds to the book's holdings, and
    # each row of `reserved` is what a reserved trade would add.

    def landmarks(self, book: BookRisk, trade: Floats, most_var: MostVar) -> list[float]:
        """Return sizes that the search for the largest amount must try.

        If the trade passes at two neighbouring landmarks, it is taken to pass at every size between
        them. The default is a grid, out to where the trade's own risk outweighs the book's.
        """
        rates, covariance = self.market.board.rates, self.market.marks.covariance
        held, traded = book.holdings * rates, trade * rates
        book_variance = max(float(held @ covariance @ held), 0.0)
        trade_variance = float(traded @ covariance @ traded)
        reach = 4 * math.sqrt(book_variance / trade_variance) if trade_variance > 0 else 0.0
        return [reach * (step + 1) / _SIZES_TRIED for step in range(_SIZES_TRIED)]

    def worst_case(self, book: BookRisk, reserved: Floats, trade: Floats) -> BySize | None:
        """Return a bound on the figures after the trade and any of the reserved ones.

        None says that VaR is highest where volatility is, so that the check can find the bound.
        """
        return None

    def highest_multipliers(
        self, book: BookRisk, reserved: Floats, trade: Floats
    ) -> Callable[[float], Multipliers]:
        """Return, by size, the highest multipliers that refitting could come to, over the horizon.

        Any of the trades may be booked, in any order. Zeros say that none would lead to a refit.
        """
        return lambda size: (0.0, 0.0)
