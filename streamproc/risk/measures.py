"""VaR and CVaR as plain functions. Both are losses: positive when money is lost."""

import math
from statistics import NormalDist

import numpy as np

from streamproc.market.covariance import Floats


def normal_multipliers(confidence: float) -> tuple[float, float]:
    """VaR and CVaR of a standard normal: `z`, and `pdf(z) / (1 - confidence)`."""
    normal = NormalDist()
    z = normal.inv_cdf(confidence)
    return z, normal.pdf(z) / (1 - confidence)


def tail_risk(losses: Floats, confidence: float) -> tuple[float, float]:
    """VaR and CVaR of equally likely `losses`, of shape (n,) with n at least 1.

    Losses are taken from the worst down until their weight reaches `1 - confidence`. VaR is the
    last one taken, and CVaR the mean of exactly that weight: 1..10 at 75% give 8 and 9.2.
    """
    tail = (1 - confidence) * len(losses)
    # (1 - 0.95) * 100 is a little over 5, and must not take a sixth loss.
    taken = max(1, math.ceil(tail - 1e-9))
    worst = np.sort(losses)[-taken:]
    var = float(worst[0])
    return var, var + float((worst - var).sum()) / tail


def component_shares(
    exposures: Floats, covariance: Floats, quoted_in: dict[int, int] | None = None
) -> Floats:
    """Each exposure's share of the risk, `e_i (cov e)_i / e' cov e`. They add up to 1.

    `quoted_in` maps an asset's index to its currency's. The part of the asset's share that
    comes from that currency is counted for the currency. With no risk, all shares are 0.
    """
    marginal = covariance @ exposures
    components: Floats = exposures * marginal
    variance = components.sum()
    if variance <= 0:
        return np.zeros(len(exposures))
    for asset, currency in (quoted_in or {}).items():
        through_currency = exposures[asset] * marginal[currency]
        components[asset] -= through_currency
        components[currency] += through_currency
    components /= variance
    return components
