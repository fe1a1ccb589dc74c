"""Discounting, at one continuously compounded rate for each currency, on actual days over 365."""

import math
from collections.abc import Mapping
from datetime import date

from streamproc.config import DAY_MS


def discount(rates: Mapping[str, float], currency: str, due: date | None, today: date) -> float:
    """What one unit that is due then is worth today. A currency with no rate has 0."""
    if due is None or due <= today:
        return 1.0
    return math.exp(-rates.get(currency, 0.0) * (due - today).days / 365)


def forward_points(rates: Mapping[str, float], base: str, counter: str, horizon_ms: int) -> float:
    """Forward over spot, less 1, for a horizon in trading time. 0 unless both rates are known."""
    if base not in rates or counter not in rates:
        return 0.0
    years = horizon_ms / DAY_MS * 7 / 5 / 365
    return math.expm1((rates[counter] - rates[base]) * years)
