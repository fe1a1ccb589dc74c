"""Compares a file's rates with the ECB's for the same days."""

from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.config import DAY_MS
from streamproc.files.rates.ecb import ecb_fixings
from streamproc.files.tables.stamps import midnight_ms
from streamproc.messages.currencies import CurrencyPair, unit_of

_HOLIDAY_DAYS = 7
# The history that is installed ends before today's download starts.
_DAYS_PAST_THE_END = 366
MAJORS = ("EUR", "USD", "GBP", "JPY", "CHF", "CAD", "AUD", "NZD", "SEK", "NOK")


class Sample(NamedTuple):
    """Some of a series' rates, and their days since 1970."""

    days: NDArray[np.int64]
    rates: NDArray[np.float64]


def ecb_rates(pair: CurrencyPair, days: NDArray[np.int64]) -> NDArray[np.float64]:
    """The latest fixing on each day, crossed through the euro. NaN where there is none."""
    fixed_on, per_euro = _history()
    base, counter = map(unit_of, pair)
    if base.currency not in per_euro or counter.currency not in per_euro:
        return np.full(len(days), np.nan)
    latest = np.searchsorted(fixed_on, days, side="right") - 1
    allowed_days = np.where(latest == len(fixed_on) - 1, _DAYS_PAST_THE_END, _HOLIDAY_DAYS)
    known = (latest >= 0) & (days - fixed_on[latest] <= allowed_days)
    rates = per_euro[counter.currency][latest] / per_euro[base.currency][latest]
    return np.where(known, rates * counter.per_whole / base.per_whole, np.nan)


def log_ratios(pair: CurrencyPair, sample: Sample) -> NDArray[np.float64]:
    """The log of each rate over the ECB's, for the days on which it has one."""
    ratios: NDArray[np.float64] = np.log(sample.rates / ecb_rates(pair, sample.days))
    return ratios[~np.isnan(ratios)]


def distance(pair: CurrencyPair, sample: Sample) -> float:
    """About the usual gap from the ECB's rate, as a fraction. Infinite if it cannot be known."""
    ratios = log_ratios(pair, sample)
    return float(np.median(np.abs(ratios))) if len(ratios) else np.inf


def inverse(pair: CurrencyPair) -> CurrencyPair:
    return CurrencyPair(pair.counter, pair.base)


def is_backwards(pair: CurrencyPair, sample: Sample) -> bool:
    """Whether the rates are plainly those of the inverse. Near parity, that takes many days."""
    named, turned = distance(pair, sample), distance(inverse(pair), sample)
    if turned < 0.005 and len(np.unique(sample.days)) >= 20:
        return named > max(0.005, 3 * turned)
    return (turned < 0.02 and named > 0.08) or (turned < 0.2 and named > 1)


def likely_pair(sample: Sample) -> CurrencyPair | None:
    pairs = (CurrencyPair(*currencies) for currencies in permutations(MAJORS, 2))
    best = min(pairs, key=lambda pair: distance(pair, sample))
    return best if distance(best, sample) < 0.005 else None


@cache
def _history() -> tuple[NDArray[np.int64], dict[str, NDArray[np.float64]]]:
    fixings = ecb_fixings()
    days = np.array([midnight_ms(day) // DAY_MS for day, _ in fixings], dtype=np.int64)
    codes = set[str]().union(*(rates for _, rates in fixings))
    per_euro = {code: np.array([rates.get(code, np.nan) for _, rates in fixings]) for code in codes}
    return days, per_euro | {"EUR": np.ones(len(days))}
