"""Forecasts beside what came of them, their results, and the ranking of methods."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import Literal

from msgspec import Struct

from streamproc.arrays import Floats
from streamproc.validation.statistics import BacktestResult, Significance, backtest, exceeded

SIGNIFICANCE = 0.05
# Aniūnas reviews a 95% model over 3% of exceptions in a month, and rejects it over 5%.
_REVIEW_SHARE = 0.6


class Month(Struct):
    month: str
    observations: int
    exceptions: int
    exception_rate: float
    flag: Literal["ok", "review", "exceeded"]


class Rank(Struct):
    """One method at one confidence, over all books."""

    confidence: float
    rank: int
    method: str
    books: int
    observations: int
    exception_rate: float
    pass_kupiec: int
    pass_independence: int
    pass_cvar_test: int
    relative_quantile_loss: float
    fallbacks: int


@dataclass
class Series:
    """One book under one method and confidence. `times` are ISO 8601, and end each period."""

    book: str
    method: str
    confidence: float
    times: Sequence[str]
    pnl: Floats
    var: Floats
    cvar: Floats | None = None
    fallbacks: int = 0  # forecasts that were `normal`, for want of history

    @cached_property
    def result(self) -> BacktestResult:
        return backtest(self.pnl, self.var, self.confidence, self.cvar)

    @cached_property
    def months(self) -> list[Month]:
        names = [time[:7] for time in self.times]
        flags = exceeded(self.pnl, self.var).tolist()
        exceptions = Counter(name for name, flag in zip(names, flags, strict=True) if flag)
        return [self._month(name, days, exceptions[name]) for name, days in Counter(names).items()]

    def _month(self, name: str, days: int, exceptions: int) -> Month:
        used = round(exceptions / days / (1 - self.confidence), 9)
        if used > 1:
            return Month(name, days, exceptions, exceptions / days, "exceeded")
        flag: Literal["ok", "review"] = "review" if used > _REVIEW_SHARE else "ok"
        return Month(name, days, exceptions, exceptions / days, flag)


def rank_methods(all_series: Sequence[Series]) -> list[Rank]:
    """At each confidence, the least quantile loss first.

    A book's losses are taken relative to their mean over the methods, so each book counts alike.
    """
    losses, by_method = defaultdict(list), defaultdict(list)
    for series in all_series:
        losses[series.book, series.confidence].append(series.result.quantile_loss)
        by_method[series.confidence, series.method].append(series)

    def relative(series: Series) -> float:
        usual = fmean(losses[series.book, series.confidence])
        return series.result.quantile_loss / usual if usual else 1.0

    ranks = [_rank(group, fmean(map(relative, group))) for group in by_method.values()]
    ranks.sort(key=lambda each: (-each.confidence, each.relative_quantile_loss, each.method))
    placed: Counter[float] = Counter()
    for each in ranks:
        placed[each.confidence] += 1
        each.rank = placed[each.confidence]
    return ranks


def _rank(group: list[Series], relative_quantile_loss: float) -> Rank:
    results = [series.result for series in group]
    observations = sum(each.observations for each in results)
    return Rank(
        confidence=group[0].confidence,
        rank=0,
        method=group[0].method,
        books=len(group),
        observations=observations,
        exception_rate=sum(each.exceptions for each in results) / observations,
        pass_kupiec=sum(_passes(each.kupiec) for each in results),
        pass_independence=sum(_passes(each.independence) for each in results),
        pass_cvar_test=sum(_passes(each.cvar_test) for each in results),
        relative_quantile_loss=relative_quantile_loss,
        fallbacks=sum(series.fallbacks for series in group),
    )


def _passes(test: Significance | None) -> bool:
    return test is None or test.p_value >= SIGNIFICANCE
