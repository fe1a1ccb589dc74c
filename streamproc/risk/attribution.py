"""Where a book's risk comes from. An asset is its local price and its currency, as two factors."""

import math

import numpy as np

from streamproc.config import Choice
from streamproc.market.covariance import Floats
from streamproc.market.market import Market
from streamproc.messages.records import Attribution
from streamproc.risk.loop import with_open_bar
from streamproc.risk.measures import downside
from streamproc.risk.methods import TAIL_METHODS, Forecast, Methods


def attribution_covariance(market: Market, exposures: Floats) -> Floats:
    covariance = market.marks.covariance
    if exposures @ covariance @ exposures > 0:
        return covariance
    # All the risk, if there is any, is a shock in the open bar, such as a peg breaking.
    returns = market.marks.currencies["bar_return"]
    return np.outer(returns, returns)


def volatility_of(market: Market, exposures: Floats) -> float:
    """Daily, with the open bar, for exposures that are no book's."""
    marks, clock = market.marks, market.clock
    deviation = math.sqrt(max(float(exposures @ marks.covariance @ exposures), 0.0))
    bar_pnl = float(exposures @ marks.currencies["bar_return"])
    return math.sqrt(with_open_bar(deviation, bar_pnl, clock["bar_decay"], clock["bar_gain"]))


def attribute(
    market: Market,
    methods: Methods,
    choice: Choice,
    forecast: Forecast,
    exposures: Floats,
    shares: dict[str, float],
    quoted_in: dict[int, int],
) -> Attribution:
    """`shares` are the factors' shares of the risk, and `quoted_in` the assets' currencies."""
    covariance = attribution_covariance(market, exposures)
    variance = float(exposures @ covariance @ exposures)
    slopes = covariance @ exposures * (forecast.var / variance if variance > 0 else 0.0)
    marginal, alone = {}, {}
    for name in shares:
        slot = market.board.currency_slots[name]
        unit = np.zeros(len(exposures))
        unit[slot] = 1
        if quoted_in.get(slot):
            unit[quoted_in[slot]] = -1  # the asset with its currency hedged
        through = [asset for asset, currency in quoted_in.items() if currency == slot]
        factor = unit * exposures[[slot, *through]].sum()
        volatility = volatility_of(market, factor)
        marginal[name] = float(slopes @ unit) + 0.0
        if forecast.method not in TAIL_METHODS:
            alone[name] = volatility * forecast.var_per_volatility
        else:
            alone[name] = methods.forecast(choice, factor, volatility).var
    pnl = -methods.tables.past(exposures).losses(exposures)
    expected_loss, semi_deviation = downside(pnl) if len(pnl) else (None, None)
    return Attribution(
        cvar_components={name: forecast.cvar * share + 0.0 for name, share in shares.items()},
        marginal_var=marginal,
        standalone_var=alone,
        diversification=sum(alone.values()) - forecast.var,
        expected_loss=expected_loss,
        semi_deviation=semi_deviation,
    )
