import numpy as np
import pytest
from scipy.optimize import minimize

from streamproc.screen.hedge_path import Deals, cheapest_hedge


@pytest.mark.parametrize("seed", range(40))
def test_it_costs_no_more_than_a_general_optimiser_finds(seed):
    draw = np.random.default_rng(seed)
    count = int(draw.integers(3, 9))
    factors = draw.normal(size=(count, count)) + 2 * draw.normal(size=count)
    factors[0] = 0  # the reporting currency
    covariance, exposures = factors @ factors.T, draw.normal(size=count)
    # A tree of pairs, and some crosses that close triangles in it.
    pairs = [(slot, int(draw.integers(slot))) for slot in range(1, count)]
    pairs += [tuple(draw.choice(count, 2, replace=False)) for _ in range(3)]
    bases, counters = np.array(pairs).T
    deals = Deals(
        np.r_[bases, counters], np.r_[counters, bases], draw.uniform(1, 4, 2 * len(pairs))
    )
    moves = np.eye(count)[deals.buys] - np.eye(count)[deals.sells]
    start = exposures @ covariance @ exposures
    target = start * draw.uniform(0.02, 0.9)

    def variance(sizes):
        after = exposures + sizes @ moves
        return after @ covariance @ after

    sizes = cheapest_hedge(exposures, covariance, deals, target)

    general = minimize(
        lambda sizes: sizes @ deals.costs,
        np.zeros(len(moves)),
        bounds=[(0, None)] * len(moves),
        constraints={"type": "ineq", "fun": lambda sizes: (target - variance(sizes)) / start},
        options={"ftol": 1e-10, "maxiter": 500},
    )
    assert sizes.min() >= 0
    assert variance(sizes) == pytest.approx(target)
    assert sizes @ deals.costs == pytest.approx(general.fun, rel=1e-4)
