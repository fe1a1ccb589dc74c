"""The search for a check's largest amount, and the work that it takes."""

import pytest

from streamproc.engine.checks.search import Search, largest_passing
from streamproc.var.methods.filtered import Filtered
from tests.support.checking import check, deal
from tests.support.histories import NAMES, desk_after, fat_returns


def up_to(most):
    return Search(lambda size: [size - most], [])


@pytest.mark.parametrize("bounds", [(70.5, 300), (300, 70.5), (900, 300, 70.5)])
def test_the_tightest_search_decides(bounds):
    assert largest_passing([up_to(most) for most in bounds], step=1) == 70


def test_the_answer_passes_a_search_that_had_stepped_over_it():
    with_a_gap = Search(lambda size: [1.0 if 60 <= size <= 80 else -1.0], [])

    assert largest_passing([with_a_gap], step=1) is None
    assert largest_passing([with_a_gap, up_to(70)], step=1) == 59


def test_a_package_beside_reservations_is_fitted_in_full_only_for_its_verdict(monkeypatch):
    desk = desk_after(fat_returns(300), [1e5, -1e5, 1e5], books={"desk": {"var": 1e6}})
    pairs = [f"{name}USD" for name in NAMES] * 4
    for number, pair in enumerate(pairs[:4]):
        assert check(desk, deal(pair, -3e5), reserve=f"r{number}").allowed
    fitted, fit = [], Filtered.fit

    def counting(self, specs, exposures):
        fitted.extend(specs)
        return fit(self, specs, exposures)

    monkeypatch.setattr(Filtered, "fit", counting)

    verdict = check(desk, *(deal(pair, 1e5) for pair in pairs))

    # The verdict fits 16 subsets after each of 12 trades, with the package and without it.
    assert len(fitted) < 3 * 16 * 12
    assert verdict.allowed
    assert check(desk, *(deal(pair, verdict.max_amount) for pair in pairs)).allowed
