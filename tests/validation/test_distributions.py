import math

import numpy as np
import pytest
from scipy import stats

from streamproc.validation.distributions import Fit, average, fit, fit_all

SAMPLE = 0.75 * stats.t.rvs(4, size=2000, random_state=1)


@pytest.mark.parametrize("name", ["t", "norm", "gennorm", "logistic", "skewnorm", "norminvgauss"])
def test_a_fit_on_groups_is_scipys_on_the_whole_sample(name):
    family = getattr(stats, name)
    theirs, ours = family(*family.fit(SAMPLE)), fit(name, SAMPLE, 0.95, bic=False)
    assert ours.evidence == pytest.approx(theirs.logpdf(SAMPLE).sum(), abs=0.2)
    quantile = theirs.ppf(0.05)
    expected = -quantile, -theirs.expect(ub=quantile, conditional=True)
    assert (ours.var, ours.cvar) == pytest.approx(expected, rel=0.01)


def test_bic_charges_for_each_parameter():
    plain, charged = (fit("t", SAMPLE, 0.95, bic=bic).evidence for bic in (False, True))
    assert plain - charged == pytest.approx(1.5 * math.log(2000))


def test_weights_follow_likelihoods_too_small_for_a_float():
    fits = [Fit("a", None, -50_000, 1, 2), Fit("b", None, -50_000 + math.log(3), 2, 6)]
    assert average(fits) == (
        pytest.approx(1.75),
        pytest.approx(5),
        pytest.approx({"a": 0.25, "b": 0.75}),
    )


def test_what_will_not_fit_is_left_out():
    fits, left_out = fit_all(stats.t.rvs(0.7, size=500, random_state=0), 0.95, bic=False)
    assert "t" in left_out  # its tail has no mean
    assert np.isfinite(average(fits)[:2]).all()
