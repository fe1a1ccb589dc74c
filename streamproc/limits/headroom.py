"""How much more of each currency a VaR limit has room for, at today's multipliers."""

import numpy as np

from streamproc.arrays import Floats
from streamproc.messages.records import Headroom
from streamproc.var.figures import Valuation

# More than this is no bound in practice, as for a pegged currency.
_UNBOUNDED = 1e15


def headroom(valuation: Valuation, most_var: float) -> dict[str, Headroom]:
    """Return the room to buy and sell each priced currency, at the mid, for the reporting currency.

    A book that is over its limit has room for what leaves it no worse.
    """
    market, multiplier = valuation.market, valuation.estimate.var_per_volatility
    if not multiplier:
        return {}
    most_variance = max(most_var / multiplier, valuation.volatility) ** 2
    square, shared, constant = _variances(valuation)
    var_of_one_unit = np.sqrt(square.max(axis=0)) * multiplier
    undiversified_var = np.abs(valuation.exposures) @ var_of_one_unit
    slots = market.marks.order
    with np.errstate(all="ignore"):
        # The roots at which each variance reaches `most_variance`. Neither may pass it.
        reach = np.sqrt(shared**2 + square * np.maximum(most_variance - constant, 0))
        buy = np.fmin(*((reach - shared) / square))
        sell = np.fmin(*((reach + shared) / square))
        aniunas = max(most_var - undiversified_var, 0.0) / var_of_one_unit
        amounts = np.array([buy, sell, aniunas])[:, slots] / market.board.rates[slots]
        in_whole_cents = np.floor(amounts.clip(0) * 100) / 100
    names = [market.board.currencies[slot] for slot in slots.tolist()]
    bounded = np.where(in_whole_cents < _UNBOUNDED, in_whole_cents, np.array(None))
    return dict(zip(names, map(Headroom, *bounded.tolist()), strict=True))


def _variances(valuation: Valuation) -> Floats:
    """Return the terms of `square * x^2 + 2 * shared * x + constant`, in that order.

    That is the book's variance after `x` more exposure to a currency. Each term has a column for
    each currency, and two rows: without the open bar, and with it.
    """
    marks, clock, exposures = valuation.market.marks, valuation.market.clock, valuation.exposures
    count = len(exposures)
    marginal = marks.covariance @ exposures
    variances = marks.currencies["volatility"] ** 2
    calm = np.array([variances, marginal, np.full(count, exposures @ marginal)])
    returns = marks.currencies["bar_return"]
    bar_pnl = exposures @ returns
    shock = np.array([returns**2, returns * bar_pnl, np.full(count, bar_pnl**2)])
    return np.stack([calm, clock["bar_decay"] * calm + clock["bar_gain"] * shock], axis=1)
