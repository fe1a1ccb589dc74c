"""The covariance estimators that work from the latest bars themselves: `window` and `kendall`."""

from typing import NamedTuple

import numpy as np

from streamproc.arrays import Flags, Floats, Integers
from streamproc.config import DAY_MS, HOUR_MS, ModelConfig

_KENDALL_DAYS = 8
_VOLATILITY_SMOOTHING, _CORRELATION_SMOOTHING = 0.8, 0.95
_LEAST_RETURNS_A_DAY = 3


class Bar(NamedTuple):
    """One closed bar."""

    returns: Floats  # log returns; NaN for a currency that had none
    end_ms: int  # in trading time
    span_ms: int


class RecentBars:
    """The bars that the configured estimator still needs, oldest first. `ewma` needs none."""

    def __init__(self, config: ModelConfig) -> None:
        self._config = config
        self.numbers = range(0)
        self.closed_until = 0  # the number of the first bar after the last day's close
        # By currency slot, the trading times after and up to which its bars are no returns.
        self.gaps: dict[int, list[tuple[int, int]]] = {}
        self._returns: Floats = np.zeros((0, 0))
        self._times = np.zeros((0, 2), dtype=np.int64)  # each one's end and span
        self._kendall: tuple[tuple[int, int], tuple[Floats, Flags]] | None = None

    def extend(self, bars: list[Bar]) -> None:
        """Add bars as the newest, and drop those that are no longer needed."""
        stop = self.numbers.stop + len(bars)
        width = max(len(bar.returns) for bar in bars)
        rows = [_widened(bar.returns[None], width) for bar in bars]
        self._returns = np.concatenate([_widened(self._returns, width), *rows])
        self._times = np.concatenate([self._times, [bar[1:] for bar in bars]])
        self.numbers = range(stop - len(self._times), stop)
        self._trim()

    def bar(self, number: int) -> Bar:
        """Return the bar with one of the `numbers`."""
        at = number - self.numbers.start
        return Bar(self._returns[at], *self._times[at].tolist())

    def close_day(self) -> None:
        """Note that a trading day has closed after the newest bar."""
        self.closed_until = self.numbers.stop
        self._trim()

    def leave_out(self, slot: int, after_ms: int, until_ms: int) -> None:
        """Treat a currency as having had no return in the bars between two trading times."""
        oldest_ms = self._times[:, 0].min(initial=until_ms)
        # A gap is forgotten once its bars have gone, or this one covers it.
        self.gaps[slot] = [
            (after, until)
            for after, until in self.gaps.get(slot, ())
            if until >= oldest_ms and not after_ms <= after <= until <= until_ms
        ] + [(after_ms, until_ms)]
        self._kendall = None

    def counts(self, currencies: int) -> Integers:
        """Return how many bars have a return of each currency."""
        counts: Integers = (~np.isnan(self._known_returns(currencies))).sum(axis=0)
        return counts

    def estimate(self, warming_up: Flags) -> tuple[Floats, Flags]:
        """Return the daily covariance, and which currencies are warming up.

        Those are the ones flagged in `warming_up`, and any that have too few bars.
        """
        returns = self._known_returns(len(warming_up))
        if self._config.covariance == "window":
            covariance, ready = self._window(returns)
        else:
            key, closed = (self.closed_until, len(warming_up)), self._closed()
            if self._kendall is None or self._kendall[0] != key:
                self._kendall = key, kendall_covariance(returns[:closed], self._times[:closed])
            covariance, ready = self._kendall[1]
        warming = warming_up | ~ready
        warming[0] = False
        covariance = covariance * np.outer(~warming, ~warming)
        covariance[warming, warming] = self._config.warmup_volatility**2
        return covariance, warming

    def _known_returns(self, currencies: int) -> Floats:
        returns, ends_ms = _widened(self._returns, currencies), self._times[:, 0]
        if self.gaps:
            returns = returns.copy()
        for slot, gaps in self.gaps.items():
            for after_ms, until_ms in gaps:
                returns[(after_ms < ends_ms) & (ends_ms <= until_ms), slot] = np.nan
        return returns

    def _window(self, returns: Floats) -> tuple[Floats, Flags]:
        """Return the sample covariance, and which currencies have enough bars for it.

        A currency with a shorter past is scaled by its own count, as in the EWMA.
        """
        known, spans_ms = ~np.isnan(returns), self._times[:, 1]
        counts = known.sum(axis=0)
        daily = np.where(known, returns, 0) * np.sqrt(DAY_MS / spans_ms)[:, None]
        centred = known * (daily - daily.sum(axis=0) / np.maximum(counts, 1))
        centred /= np.sqrt(np.maximum(counts - 1, 1))
        # After a change of estimator the window is empty, however old the currency is.
        long_enough = spans_ms @ known >= self._config.warmup_days * DAY_MS
        full = counts == self._config.window_bars
        return centred.T @ centred, (counts >= 2) & (long_enough | full)

    def _closed(self) -> int:
        return max(0, self.closed_until - self.numbers.start)

    def _trim(self) -> None:
        if self._config.covariance == "kendall":
            days = (self._times[: self._closed(), 0] - 1) // DAY_MS
            kept = np.unique(days)[-_KENDALL_DAYS:]
            dropped = int((days < kept[0]).sum()) if len(kept) else 0
        else:
            room = self._config.window_bars if self._config.covariance == "window" else 0
            dropped = max(0, len(self.numbers) - room)
        self._returns, self._times = self._returns[dropped:], self._times[dropped:]
        self.numbers = self.numbers[dropped:]


def kendall_covariance(returns: Floats, times: Integers) -> tuple[Floats, Flags]:
    """Return Wise's covariance, and which currencies had a day with enough returns for it.

    It is made of each day's standard deviations and Kendall's tau, smoothed over the days. Rows of
    `returns` are bars, and `times` has each one's end and span.
    """
    count, days = returns.shape[1], (times[:, 0] - 1) // DAY_MS
    volatility, weights = np.zeros(count), np.zeros(count)
    tau, pair_weights = np.zeros((count, count)), np.zeros((count, count))
    for age, day in enumerate(np.unique(days)[::-1].tolist()):
        hourly = _hourly(returns[days == day], times[days == day])
        if len(hourly) < _LEAST_RETURNS_A_DAY:
            continue
        whole = ~np.isnan(hourly).any(axis=0)
        hourly = np.where(whole, hourly, 0)
        volatility += _VOLATILITY_SMOOTHING**age * hourly.std(axis=0, ddof=1)
        weights += _VOLATILITY_SMOOTHING**age * whole
        earlier, later = np.triu_indices(len(hourly), 1)
        signs = np.sign(hourly[later] - hourly[earlier])
        agreement = signs.T @ signs
        untied = np.sqrt(np.outer(agreement.diagonal(), agreement.diagonal()))
        tau += _CORRELATION_SMOOTHING**age * agreement / np.maximum(untied, 1)
        pair_weights += _CORRELATION_SMOOTHING**age * (untied > 0)
    volatility /= np.where(weights > 0, weights, 1)
    correlation = np.sin(np.pi / 2 * tau / np.where(pair_weights > 0, pair_weights, 1))
    np.fill_diagonal(correlation, 1)
    moving = np.ix_(volatility > 0, volatility > 0)
    correlation[moving] = nearest_correlation(correlation[moving])
    return correlation * np.outer(volatility, volatility), weights > 0


def nearest_correlation(matrix: Floats) -> Floats:
    """Return the nearest true correlation matrix to a symmetric one with a diagonal of ones.

    The method is Higham's alternating projections.
    """
    if not len(matrix) or np.linalg.eigvalsh(matrix)[0] >= 0:
        return matrix
    unit, correction = matrix, np.zeros_like(matrix)
    for _ in range(200):
        start = unit - correction
        values, vectors = np.linalg.eigh(start)
        positive = (vectors * np.maximum(values, 0)) @ vectors.T
        correction, unit = positive - start, positive.copy()
        np.fill_diagonal(unit, 1)
        if np.abs(positive.diagonal() - 1).max() < 1e-8:
            break
    # Ending on the positive side means that no book's variance is negative, converged or not.
    scale = 1 / np.sqrt(positive.diagonal())
    repaired: Floats = (positive + positive.T) / 2 * np.outer(scale, scale)
    return repaired


def _hourly(returns: Floats, times: Integers) -> Floats:
    """Return the returns with bars shorter than an hour joined, each scaled to one day."""
    _, starts = np.unique((times[:, 0] - 1) // HOUR_MS, return_index=True)
    spans_ms = np.add.reduceat(times[:, 1], starts)
    hourly: Floats = np.add.reduceat(returns, starts) * np.sqrt(DAY_MS / spans_ms)[:, None]
    return hourly


def _widened(returns: Floats, currencies: int) -> Floats:
    more = currencies - returns.shape[1]
    return np.pad(returns, ((0, 0), (0, more)), constant_values=np.nan) if more else returns
