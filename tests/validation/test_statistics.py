import math

import numpy as np
import pytest
import vartests
from scipy import stats

from streamproc import analytics
from streamproc.validation.series import Series, rank_methods
from streamproc.validation.statistics import cvar_test, independence, kupiec
from streamproc.var.traffic_light import traffic_light


@pytest.mark.parametrize(
    ("exceptions", "days", "confidence", "ratio", "p_value"),
    [(57, 1043, 0.95, 0.46147, 0.49694), (17, 1043, 0.99, 3.5118, 0.060933)],
)
def test_kupiec_gives_matlabs_values(exceptions, days, confidence, ratio, p_value):
    test = kupiec(exceptions, days, confidence)
    assert (test.statistic, test.p_value) == pytest.approx((ratio, p_value), rel=2e-5)


@pytest.mark.parametrize(
    ("exceptions", "days", "confidence", "ratio"),
    [(0, 250, 0.99, 5.025168), (253, 4523, 0.95, 3.236772)],
)
def test_kupiec_takes_no_exceptions_and_thousands_of_days(exceptions, days, confidence, ratio):
    assert kupiec(exceptions, days, confidence).statistic == pytest.approx(ratio, abs=1e-6)


@pytest.mark.parametrize(
    ("confidence", "ranges"),
    [
        # Träff prints 0 to 6 for the first, but no exception at all has a ratio of 5.03.
        (0.99, [(1, 6), (5, 16), (0, 7), (4, 19)]),
        (0.95, [(7, 19), (38, 64), (5, 22), (34, 68)]),
        (0.90, [(17, 34), (82, 119), (14, 38), (77, 125)]),
    ],
)
def test_kupiec_accepts_the_ranges_of_traffs_table_3(confidence, ranges):
    columns = [(0.05, 250), (0.05, 1000), (0.01, 250), (0.01, 1000)]
    for (size, days), (least, most) in zip(columns, ranges, strict=True):
        accepted = [n for n in range(150) if kupiec(n, days, confidence).p_value > size]
        assert accepted == list(range(least, most + 1))


def test_independence_and_conditional_coverage_give_matlabs_values():
    # Transitions 932, 53, 53 and 4: 53 runs of exceptions, four of them two days long.
    flags = np.array([0, 1, 1] * 4 + [0, 1] * 49 + [0] * 933)
    result = analytics.backtest(-2 * flags, np.ones(1043), 0.95)
    test = result.independence
    assert (test.statistic, test.p_value) == pytest.approx((0.25866, 0.61104), abs=1e-5)
    assert result.conditional_coverage.statistic == pytest.approx(0.46147 + 0.25866, abs=1e-5)
    assert result.conditional_coverage.p_value == pytest.approx(math.exp(-0.72013 / 2), abs=1e-5)


def test_basels_zones():
    lights = [traffic_light(count, 250, 0.99) for count in range(12)]
    assert lights == ["green"] * 5 + ["amber"] * 5 + ["red"] * 2
    assert traffic_light(0, 1, 0.99) == traffic_light(0, 0, 0.99) == "green"


@pytest.mark.parametrize("seed", range(25))
def test_the_statistics_agree_with_vartests_and_scipy(seed):
    luck = np.random.default_rng(seed)
    days, confidence = int(luck.integers(400, 5000)), float(luck.choice([0.9, 0.95, 0.99]))
    pnl, var = luck.standard_t(4, days), luck.uniform(0.5, 3, days)
    flags, cvar = pnl < -var, 1.5 * var
    result = analytics.backtest(pnl, var, confidence, cvar)

    theirs = vartests.kupiec_test(flags, confidence)
    assert result.exception_rate == vartests.failure_rate(flags)["failure rate"]
    assert result.kupiec.statistic == pytest.approx(theirs["statistic"])
    assert result.kupiec.p_value == pytest.approx(theirs["p-value"])
    exact = vartests.binomial_test(flags, confidence, alternative="two-sided")
    assert result.binomial.p_value == pytest.approx(exact["p-value"])
    excess = vartests.zero_mean_test(-pnl[flags] / cvar[flags], true_mu=1)
    assert result.cvar_test.statistic == pytest.approx(excess["statistic"])
    half = excess["p-value"] / 2
    assert result.cvar_test.p_value == pytest.approx(half if excess["statistic"] > 0 else 1 - half)
    # vartests has no Markov test. Christoffersen's is the G test of the table of transitions.
    table = stats.contingency.crosstab(flags[:-1], flags[1:]).count
    g_test = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    assert result.independence.statistic == pytest.approx(g_test.statistic)


@pytest.mark.parametrize("flags", [[0], [1], [0] * 250, [1] * 250, [0] * 249 + [1]])
def test_with_one_kind_of_day_nothing_speaks_against_independence(flags):
    test = independence(np.array(flags, dtype=bool))
    assert (test.statistic, test.p_value) == (0, 1)


def test_cvar_is_not_tested_on_fewer_than_two_exceptions():
    assert cvar_test(np.array([-3.0, 1]), np.ones(2), np.full(2, 2.0)) is None


def test_a_loss_equal_to_var_is_no_exception_and_quantile_loss_is_the_pinball():
    result = analytics.backtest([-10, -14, 5], [10, 10, 10], 0.9)
    assert result.exceptions == 1
    assert result.quantile_loss == pytest.approx((0 + 0.9 * 4 + 0.1 * 15) / 3)


def test_months_are_flagged_over_3_and_5_percent_at_95():
    times = [f"2020-0{month}-01" for month in (1, 2, 3, 4) for _ in range(100)]
    pnl = np.concatenate([np.where(np.arange(100) < count, -2.0, 0) for count in (3, 4, 5, 6)])
    months = Series("desk", "normal", 0.95, times, pnl, np.ones(400)).months
    assert [each.flag for each in months] == ["ok", "review", "review", "exceeded"]


def test_the_true_quantile_ranks_first():
    pnl = np.random.default_rng(0).normal(size=20_000)
    levels = {"timid": 3.0, "true": 1.645, "rash": 1.2}
    series = [
        Series("a", name, 0.95, [], pnl, np.full(20_000, var)) for name, var in levels.items()
    ]
    assert [each.method for each in rank_methods(series)] == ["true", "rash", "timid"]
