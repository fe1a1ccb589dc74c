"""How much more of each currency a VaR limit has room for, at today's multipliers."""

import numpy as np

from streamproc.market.covariance import Floats
from streamproc.market.market import Market
from streamproc.messages.records import Headroom, LimitReading
from streamproc.risk.model import Risk

# More than this is no bound in practice, as for a pegged currency.
_UNBOUNDED = 1e15


def headroom(
    market: Market, exposures: Floats, risk: Risk, var: LimitReading
) -> dict[str, Headroom]:
    """For each priced currency, bought or sold against the reporting currency at the mid.

    A book that is over its limit has room for what leaves it no worse.
    """
    marks, slots = market.marks, market.marks.order
    multiplier = risk.forecast.var_per_volatility
    if not multiplier:
        return {}
    most = max(var.threshold / multiplier, risk.volatility) ** 2
    currencies, decay, gain = marks.currencies, market.clock["bar_decay"], market.clock["bar_gain"]
    marginal, returns = marks.covariance @ exposures, currencies["bar_return"]
    calm = np.array(
        [currencies["volatility"] ** 2, marginal, np.full(len(marginal), exposures @ marginal)]
    )
    bar_pnl = exposures @ returns
    shock = np.array([returns**2, returns * bar_pnl, np.full(len(marginal), bar_pnl**2)])
    # Both variances are quadratics in the amount, and neither may pass `most`.
    square, shared, constant = np.stack([calm, decay * calm + gain * shock], axis=1)
    unit_var = np.sqrt(square.max(axis=0)) * multiplier
    with np.errstate(all="ignore"):
        reach = np.sqrt(shared**2 + square * np.maximum(most - constant, 0))
        buy, sell = (np.fmin(*((reach + side * shared) / square)) for side in (-1, 1))
        aniunas = max(var.threshold - np.abs(exposures) @ unit_var, 0.0) / unit_var
        amounts = np.array([buy, sell, aniunas])[:, slots] / currencies["rate"][slots]
        cents = np.floor(amounts.clip(0) * 100) / 100
    names = [market.board.currencies[slot] for slot in slots.tolist()]
    bounded = np.where(cents < _UNBOUNDED, cents, np.array(None))
    return dict(zip(names, map(Headroom, *bounded.tolist()), strict=True))
