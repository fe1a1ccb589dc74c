"""The exponentially weighted covariance of bar returns."""

import numpy as np

from streamproc.arrays import Flags, Floats, Integers
from streamproc.config import DAY_MS, ModelConfig

# With no returns, a currency's past is dropped at this share of the weight that warmed it up.
_FADED = 0.1
# One over a smaller weight would soon overflow.
_LEAST_WEIGHT = 1e-100


class Ewma:
    """An exponentially weighted moving average of the products of returns.

    With `r` a bar's log returns, `h` its length in trading days and `d = decay ** h`:

        S = d S + (1 - d) r r' / h        w = d w + (1 - d)        cov_ij = S_ij / sqrt(w_i w_j)

    `w_i` runs from currency i's first return, so a young estimate is not biased towards zero.
    All of `S` is updated at once, which keeps every book's variance from going negative.
    """

    def __init__(self, config: ModelConfig) -> None:
        self._config = config
        self.sums: Floats = np.zeros((0, 0))
        self.weights: Floats = np.zeros(0)
        self.ages_ms: Integers = np.zeros(0, dtype=np.int64)

    def grow(self, currencies: int) -> None:
        """Make room for that many currencies in all."""
        more = (0, currencies - len(self.weights))
        self.sums = np.pad(self.sums, more)
        self.weights = np.pad(self.weights, more)
        self.ages_ms = np.pad(self.ages_ms, more)

    def bar_weights(self, span_ms: int) -> tuple[float, float]:
        """Return `d` and `(1 - d) / h` for a return over `span_ms` of trading time."""
        decay: float = self._config.decay ** (span_ms / self._config.decay_period)
        return decay, (1 - decay) * DAY_MS / span_ms

    def update(self, returns: Floats, has_return: Flags, span_ms: int) -> None:
        """Take in one bar's returns, by currency slot."""
        decay, gain = self.bar_weights(span_ms)
        self.sums = decay * self.sums + gain * np.outer(returns, returns)
        self.weights = decay * self.weights + (1 - decay) * has_return
        self.ages_ms += span_ms * has_return
        if not has_return.all():
            self._drop_faded(~has_return)

    def gains(self, spans_ms: Integers) -> Floats:
        """Return `(1 - d) / h` for each of several spans."""
        decays = self._config.decay ** (spans_ms / self._config.decay_period)
        gains: Floats = (1 - decays) * DAY_MS / spans_ms
        return gains

    def resume(self, covariance: Floats, warming_up: Flags, woken: Flags) -> None:
        """Go on from the covariance that was in force, for currencies that wake from a long hold.

        Their sums have taken in a zero for each bar of it, and no move will make up for those.
        One that was still warming up starts afresh.
        """
        self._forget(woken & warming_up)
        if (woken & ~warming_up).any():
            warm = ~warming_up
            roots = np.sqrt(self.weights) * warm
            self.sums = covariance * np.outer(roots, roots) + self.sums * np.outer(~warm, ~warm)

    def warming_up(self) -> Flags:
        """Return, for each currency, whether it has too little history for its own estimate."""
        young = self.ages_ms < self._config.warmup_days * DAY_MS
        warming: Flags = young | (self.weights == 0)
        warming[0] = False  # the reporting currency never moves
        return warming

    def matrix(self) -> Floats:
        """Return the daily covariance. A currency that is warming up is correlated with none."""
        warming = self.warming_up()
        warm = ~warming & (self.weights > 0)
        scale = np.divide(1, np.sqrt(self.weights), out=np.zeros(len(warming)), where=warm)
        covariance: Floats = self.sums * np.outer(scale, scale)
        covariance[warming, warming] = self._config.warmup_volatility**2
        return covariance

    def _drop_faded(self, absent: Flags) -> None:
        """Restart the warm-up of currencies whose last returns are so old that one bar would
        outweigh them.
        """
        config = self._config
        warmup_ms = np.minimum(self.ages_ms, config.warmup_days * DAY_MS)
        warmup_weights = 1 - config.decay ** (warmup_ms / config.decay_period)
        faded = absent & (self.weights < np.maximum(_FADED * warmup_weights, _LEAST_WEIGHT))
        self._forget(faded)

    def _forget(self, currencies: Flags) -> None:
        self.sums[currencies] = self.sums[:, currencies] = 0
        self.weights[currencies] = self.ages_ms[currencies] = 0


def correlations(covariance: Floats) -> Floats:
    """Return the correlation matrix. What never moves is correlated with nothing but itself."""
    volatility = np.sqrt(covariance.diagonal())
    scale = np.divide(1, volatility, out=np.zeros(len(volatility)), where=volatility > 0)
    matrix: Floats = (covariance * np.outer(scale, scale)).clip(-1, 1)
    np.fill_diagonal(matrix, 1)
    return matrix
