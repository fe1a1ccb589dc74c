"""Discounting, at one continuously compounded rate for each currency, on actual days over 365."""

import math
from collections.abc import Mapping
from datetime import date

from streamproc.config import DAY_MS


def discount(rates: Mapping[str, float], currency: str, due: date | None, today: date) -> float:
    """Return what one unit that is due on a date is worth today.

    A currency that is not in `rates` earns no interest.
    """
    if due is None or due <= today:
        return 1.0
    return math.exp(-rates.get(currency, 0.0) * (due - today).days / 365)


def forward_points(rates: Mapping[str, float], base: str, counter: str, horizon_ms: int) -> float:
    """Return the forward rate over the spot rate, less 1, for a horizon in trading time.

    It is 0 unless both currencies are in `rates`.
    """
    if base not in rates or counter not in rates:
        return 0.0
    years = horizon_ms / DAY_MS * 7 / 5 / 365
    return math.expm1((rates[counter] - rates[base]) * years)
