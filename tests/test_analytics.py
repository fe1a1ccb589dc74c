"""The public functions, against published values and numerical integration."""

import numpy as np
import pytest
from scipy import integrate, stats

from streamproc import analytics
from streamproc.var.measures import cornish_fisher_is_monotonic, skewness_and_kurtosis
from streamproc.var.resamples import Resamples

# Stancu, figure 4, in money: Nikkei, S&P, FTSE, GBPUSD and GBPJPY.
STANCU = np.array(
    [
        [44679834.1, 38328574.13, 69918223.16, 12432027.42, 20114616.14],
        [38328574.13, 76156262.89, 123581904, 15006038.98, 23235989.62],
        [69918223.16, 123581904, 241552998.5, 26439119.8, 41381905.76],
        [12432027.42, 15006038.98, 26439119.8, 21972648.99, 18618244.73],
        [20114616.14, 23235989.62, 41381905.76, 18618244.73, 27303881.05],
    ]
)


def expansion(z, s, k):
    return z + s * (z**2 - 1) / 6 + k * (z**3 - 3 * z) / 24 - s**2 * (2 * z**3 - 5 * z) / 36


def test_normal():
    assert analytics.normal(0.95) == pytest.approx((1.644854, 2.062713), abs=1e-6)


@pytest.mark.parametrize(
    ("count", "level", "expected"), [(100, 0.95, (96, 98)), (10, 0.75, (8, 9.2))]
)
def test_the_tail_rule_with_and_without_equal_weights(count, level, expected):
    pnl = -np.arange(1, count + 1)
    assert analytics.historical(pnl, level) == pytest.approx(expected)
    assert analytics.historical(pnl, level, [1 / count] * count) == pytest.approx(expected)


def test_weights_count_as_repeats():
    risk = analytics.historical([-10, -4, -2, 5], 0.75, weights=[1, 0, 3, 6])
    assert risk == pytest.approx((2, (1 * 10 + 1.5 * 2) / 2.5))


def test_stancus_figures_3_to_5():
    parts = analytics.components(np.ones(5), STANCU)
    multiplier = analytics.cornish_fisher(0.95, -1.611483262, 12.71382018).var
    alone = [analytics.components(one, STANCU).sum() for one in np.eye(5)]
    assert parts.sum() == pytest.approx(34_493.17, abs=0.005)
    assert multiplier == pytest.approx(1.797578603, abs=1e-8)
    assert multiplier * parts.sum() == pytest.approx(62_004.19, abs=0.005)
    expected = [9_665.76, 14_399.57, 26_206.80, 4_923.11, 6_808.94]
    assert multiplier * parts == pytest.approx(expected, abs=0.005)
    assert multiplier * sum(alone) == pytest.approx(73_459.56, abs=0.005)


@pytest.mark.parametrize("degrees", [2.5, 4, 30])
def test_student_t_against_integration(degrees):
    unit = stats.t(degrees, scale=1 / stats.t.std(degrees))
    var = unit.ppf(0.99)
    expected = var, unit.expect(lb=var, conditional=True)
    assert analytics.student_t(0.99, degrees) == pytest.approx(expected)


def test_cornish_fisher_cvar_is_the_mean_of_its_tail():
    tail, _ = integrate.quad(lambda p: expansion(stats.norm.ppf(p), -0.4, 3), 0, 0.01)
    assert analytics.cornish_fisher(0.99, -0.4, 3).cvar == pytest.approx(-tail / 0.01)


@pytest.mark.parametrize("s", [-3, -1, 0, 0.5, 2.4])
@pytest.mark.parametrize("k", [-1, 0, 2, 7.9, 8.1, 11, 40])
def test_cornish_fisher_knows_where_it_folds_and_keeps_cvar_above_var(s, k):
    rises = (np.diff(expansion(np.linspace(-50, 50, 20_001), s, k)) >= 0).all()
    assert cornish_fisher_is_monotonic(s, k) == rises
    risk = analytics.cornish_fisher(0.95, s, k)
    assert risk.cvar >= risk.var >= 0


def test_moments_are_scipys_and_zero_where_nothing_varies():
    pnl = np.random.default_rng(0).gamma(2, size=500)
    assert skewness_and_kurtosis(pnl) == pytest.approx((stats.skew(pnl), stats.kurtosis(pnl)))
    assert skewness_and_kurtosis(np.full(7, 0.1)) == skewness_and_kurtosis(np.zeros(7)) == (0, 0)


def test_downside_counts_gains_as_periods():
    assert analytics.downside([-3, -1, 2, 6]) == pytest.approx((1, ((16 + 4) / 4) ** 0.5))


def test_a_perfect_hedge_has_no_components():
    assert analytics.components([1, -1], np.ones((2, 2))).tolist() == [0, 0]


def test_drawing_ranks_is_the_same_as_resampling():
    luck = np.random.default_rng(0)
    losses = luck.standard_t(4, 130)
    plain = np.array([analytics.historical(-luck.choice(losses, 130), 0.95) for _ in range(20_000)])
    resamples = Resamples(130, 0.95, seed=0, resamples=20_000)
    assert resamples.mean(losses) == pytest.approx(plain.mean(axis=0), rel=0.005)
    assert np.std(resamples.each(losses), axis=1) == pytest.approx(plain.std(axis=0), rel=0.03)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (analytics.normal, [99], "confidence must be"),
        (analytics.student_t, [0.99, 2], "over 2"),
        (analytics.historical, [[], 0.99], "pnl must have shape"),
        (analytics.historical, [[1, 2], 0.99, [1, -1]], "weights must be 0 or more"),
        (analytics.downside, [[1, np.nan]], "holds NaN"),
        (analytics.components, [[1, 2], np.eye(3)], r"shape \(2, 2\)"),
        (analytics.backtest, [[1, 2], [1], 0.99], "var must have shape"),
    ],
)
def test_bad_input_is_named(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(*arguments)
