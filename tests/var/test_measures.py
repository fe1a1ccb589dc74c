import numpy as np
import pytest
from scipy import integrate, stats

from streamproc.var.measures import component_shares, normal_multipliers, tail_risk


def test_the_normal_multipliers_at_95_percent():
    assert normal_multipliers(0.95) == pytest.approx((1.644854, 2.062713), abs=1e-6)


@pytest.mark.parametrize("confidence", [0.6, 0.95, 0.975, 0.99, 0.9999])
def test_normal_expected_shortfall_equals_the_integral_of_the_tail(confidence):
    var = stats.norm.ppf(confidence)
    tail, _ = integrate.quad(lambda loss: loss * stats.norm.pdf(loss), var, np.inf)
    assert normal_multipliers(confidence) == pytest.approx((var, tail / (1 - confidence)))


@pytest.mark.parametrize(
    ("count", "confidence", "wanted"),
    [(100, 0.95, (96, 98)), (10, 0.75, (8, 9.2)), (1000, 0.99, (991, 995.5)), (3, 0.99, (3, 3))],
)
def test_the_tail_rule(count, confidence, wanted):
    losses = np.random.default_rng(0).permutation(count) + 1.0
    assert tail_risk(losses, confidence) == pytest.approx(wanted)


@pytest.mark.parametrize("confidence", [0.9, 0.975, 0.99])
def test_the_tail_rule_equals_the_integral_of_the_quantiles(confidence):
    losses = np.random.default_rng(1).standard_t(3, 333)
    levels = confidence + (1 - confidence) * (np.arange(200_000) + 0.5) / 200_000
    shortfall = np.quantile(losses, levels, method="inverted_cdf").mean()
    assert tail_risk(losses, confidence)[1] == pytest.approx(shortfall, rel=1e-4)


def test_a_hedge_has_a_negative_share():
    # cov e = (4 * 3 - 1, 3 - 2), so the variance is 33 - 1.
    shares = component_shares(np.array([3.0, -1.0]), np.array([[4.0, 1.0], [1.0, 2.0]]))
    assert shares == pytest.approx([33 / 32, -1 / 32])


def test_with_no_risk_every_share_is_zero():
    assert component_shares(np.array([1.0, -1.0]), np.ones((2, 2))).tolist() == [0, 0]
