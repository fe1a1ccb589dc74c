"""The cheapest trades that bring a variance down to a target.

Least cost for a given variance is a lasso problem, and its solutions lie on a path of straight
pieces. This walks the path: it trades the pair that removes most variance for its cost, brings in
each other pair as that becomes as good, and stops where the target is met.
"""

import math
from typing import NamedTuple

import numpy as np

from streamproc.arrays import Floats, Integers
from streamproc.screen.compiled import compiled


class Deals(NamedTuple):
    """The ways to trade.

    One unit of deal `i` adds 1 of exposure to `buys[i]` and takes 1 from `sells[i]`, at a cost
    above zero.
    """

    buys: Integers
    sells: Integers
    costs: Floats


def cheapest_hedge(exposures: Floats, covariance: Floats, deals: Deals, target: float) -> Floats:
    """Return how much of each deal to do, to bring the variance to `target` or near it."""
    currencies = len(exposures)
    marginal = covariance @ exposures
    surplus = float(exposures @ marginal) - target
    sizes = np.zeros(len(deals.costs))
    # Compiled code allocates nothing, so it is given room to work in.
    work = _Work(
        active=np.zeros(currencies, np.int64),
        system=np.zeros((currencies, currencies + 1)),
        marginal_slope=np.zeros(currencies),
    )
    _walk(covariance, marginal, deals, surplus, sizes, work)
    return sizes


class _Work(NamedTuple):
    active: Integers  # the deals in use
    system: Floats  # solved in place; its last column then has how fast each active deal grows
    marginal_slope: Floats


@compiled
def _walk(
    covariance: Floats, marginal: Floats, deals: Deals, surplus: float, sizes: Floats, work: _Work
) -> None:
    buys, sells, costs = deals
    # `worth` is the variance that the active deals remove for their cost, which they share.
    count, worth = 0, 0.0
    for deal in range(len(costs)):
        if (marginal[sells[deal]] - marginal[buys[deal]]) / costs[deal] > worth:
            count, work.active[0] = 1, deal
            worth = (marginal[sells[deal]] - marginal[buys[deal]]) / costs[deal]
    growth = work.system[:, -1]
    for _ in range(8 * len(marginal)):
        if not count or surplus <= 0 or not _solve(covariance, deals, count, work):
            return
        spend = 0.0
        for i in range(count):
            spend += costs[work.active[i]] * growth[i]
        # After `stride`, the variance has fallen by spend * stride * (2 * worth - stride).
        reach = worth - math.sqrt(max(0.0, worth * worth - surplus / spend))
        stride, joins, leaves = _next_turn(marginal, deals, sizes, worth, reach, count, work)
        for i in range(count):
            sizes[work.active[i]] = max(0.0, sizes[work.active[i]] + stride * growth[i])
        for i in range(len(marginal)):
            marginal[i] += stride * work.marginal_slope[i]
        surplus -= spend * stride * (2 * worth - stride)
        worth -= stride
        if leaves >= 0:
            count -= 1
            sizes[work.active[leaves]], work.active[leaves] = 0.0, work.active[count]
        elif joins >= 0 and count < len(work.active):
            work.active[count] = joins
            count += 1
        else:
            return


@compiled
def _next_turn(
    marginal: Floats,
    deals: Deals,
    sizes: Floats,
    worth: float,
    stride: float,
    count: int,
    work: _Work,
) -> tuple[float, int, int]:
    """Return how far the path runs straight, and the deal that joins or the place that is left."""
    joins = leaves = -1
    for deal in range(len(deals.costs)):
        buy, sell, cost = deals.buys[deal], deals.sells[deal], deals.costs[deal]
        # It is 0 for a deal in use, and for one that those in use add up to at the same cost.
        gaining = 1 - (work.marginal_slope[buy] - work.marginal_slope[sell]) / cost
        behind = max(0.0, worth - (marginal[sell] - marginal[buy]) / cost)
        if gaining > 1e-6 and behind < stride * gaining * (1 - 1e-9):
            stride, joins = behind / gaining, deal
    for i in range(count):
        if sizes[work.active[i]] < -stride * work.system[i, -1]:
            stride, leaves = -sizes[work.active[i]] / work.system[i, -1], i
    return stride, joins, leaves


@compiled
def _solve(covariance: Floats, deals: Deals, count: int, work: _Work) -> bool:
    """Find the mix of active deals that keeps them equally worthwhile. False if there is none."""
    system, active = work.system, work.active
    for i in range(count):
        buy, sell = covariance[deals.buys[active[i]]], covariance[deals.sells[active[i]]]
        for j in range(count):
            bought, sold = deals.buys[active[j]], deals.sells[active[j]]
            system[i, j] = buy[bought] - buy[sold] - sell[bought] + sell[sold]
        system[i, -1] = deals.costs[active[i]]
    smallest = 1e-12 * system[0, 0]
    for i in range(count):
        if system[i, i] <= smallest:
            return False
        for j in range(i + 1, count):
            factor = system[j, i] / system[i, i]
            system[j, -1] -= factor * system[i, -1]
            for k in range(i, count):
                system[j, k] -= factor * system[i, k]
    for i in range(len(covariance)):
        work.marginal_slope[i] = 0.0
    for i in range(count - 1, -1, -1):
        for j in range(i + 1, count):
            system[i, -1] -= system[i, j] * system[j, -1]
        system[i, -1] /= system[i, i]
        buy, sell = covariance[deals.buys[active[i]]], covariance[deals.sells[active[i]]]
        for k in range(len(covariance)):
            work.marginal_slope[k] += system[i, -1] * (buy[k] - sell[k])
    return True
