"""Made-up rates whose returns are known, so that a test can work its figures out from those."""

import numpy as np

from tests.support.driving import MONDAY, Desk, fixing, transfer
from tests.support.plain_market import DAY, HOUR

NAMES = ("EUR", "GBP", "CHF")
UTC_DAYS = {"timezone": "UTC", "day_ends": "24:00"}
CALIBRATED = [{"hours": 24, "confidence": 0.95, "var": 1.5, "cvar": 2.5}]


def fat_returns(count, seed=0, size=0.004):
    mixing = np.array([[1, 0.6, 0.8], [0, 0.8, -0.1], [0, 0, 0.5]])
    return size * np.random.default_rng(seed).standard_t(5, (count, 3)) @ mixing


def fixings(returns, step=DAY, names=NAMES):
    """Dollar rates that end at 1 on the Friday before `MONDAY`, one a day or one an hour."""
    stamps = range(MONDAY + 14 * HOUR - 3 * DAY, 0, -step)
    weekdays = (ts for ts in stamps if ((ts - 1) // DAY + 3) % 7 < 5)
    times = [next(weekdays) for _ in range(len(returns) + 1)][::-1]
    logs = np.vstack([np.zeros(len(names)), returns]).cumsum(axis=0)
    rows = np.exp(logs - logs[-1]).tolist()
    pairs = [f"{name}/USD" for name in names]
    return [
        fixing(dict(zip(pairs, row, strict=True)), ts) for row, ts in zip(rows, times, strict=True)
    ]


def desk_after(returns, exposures, step=DAY, names=NAMES, books=None, **model):
    """A dollar book with those exposures, whose model knows those returns."""
    model = {"confidence": 0.95, "multipliers": CALIBRATED, **model}
    history = fixings(returns, step, names)
    desk = Desk("USD", history, model=model, calendar=UTC_DAYS, books=books or {"desk": {}})
    desk.send(fixing({f"{name}/USD": 1 for name in names}))
    desk.send(*(transfer(name, name, held) for name, held in zip(names, exposures, strict=True)))
    return desk


def ewma_by_day(returns, decay=0.94):
    """The covariance after each of the daily returns."""
    for count in range(1, len(returns) + 1):
        weights = decay ** np.arange(count)[::-1]
        yield (returns[:count].T * weights) @ returns[:count] / weights.sum()
