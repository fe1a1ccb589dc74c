"""Screening changes nothing: the records are those of working every book out on every event."""

from itertools import product
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import stats

from streamproc import analytics
from streamproc.engine.portfolio import Portfolio
from streamproc.screen.screen import Screen
from streamproc.var.methods.cornish_fisher import leeway_of_multipliers
from streamproc.var.outcomes import Outcomes
from streamproc.var.registry import METHODS
from streamproc.var.scenario_method import ScenarioMethod
from tests.support.driving import MONDAY, fixing, tick, transfer
from tests.support.histories import NAMES, UTC_DAYS, desk_after, fat_returns
from tests.support.plain_market import DAY, HOUR

SCENARIO_METHODS = [name for name in METHODS if issubclass(METHODS[name], ScenarioMethod)]
HELD = {"desk": [1e6, -4e5, 3e5], "hedged": [1e6, 0, -9e5], "single": [0, -8e5, 0]}


def events_of(seed):
    """Ticks that wander several per cent, among closes of bars and days and a few transfers."""
    rng, mids, now, events = np.random.default_rng(seed), np.ones(3), MONDAY, []
    for number in range(400):
        now += int(rng.choice([1000, HOUR, DAY // 3], p=[0.97, 0.02, 0.01]))
        moved, chance = int(rng.integers(3)), rng.random()
        mids[moved] *= np.exp(rng.normal(0, 0.006))
        if chance < 0.02:
            amount, book = round(rng.normal(0, 3e4)), str(rng.choice(list(HELD)))
            events.append(transfer(f"t{number}", NAMES[moved], amount, now, book))
        elif chance < 0.1:
            events.append(
                fixing({f"{n}/USD": mid for n, mid in zip(NAMES, mids, strict=True)}, now)
            )
        else:
            events.append(tick(f"{NAMES[moved]}/USD", mids[moved], now))
    return events


def opened(seed, model, step):
    """Books a little under their limits, with warnings close enough together to be met often."""
    returns = fat_returns(120 if step == DAY else 24 * 32, seed, 0.02 * (step / DAY) ** 0.5)
    model = {"confidence": 0.95, "decay": 0.995, **model}
    desk, books = desk_after(returns, HELD["desk"], step, **model), {}
    for book, held in HELD.items():
        desk.send(*(transfer(n, n, each, book=book) for n, each in zip(NAMES, held, strict=True)))
        snapshot = desk.snapshot(book)
        assert snapshot["method"] == model["method"]
        books[book] = {"var": snapshot["var"] * 1.02, "cvar": snapshot["cvar"] * 1.04}
        books[book]["warn_at"] = [0.7, 0.8, 0.9, 0.97]
    books["single"] |= {"var": "budget", "loss": {"year": 16 * 1.5 * snapshot["var"]}}
    desk.restart(model=model, books=books, calendar=UTC_DAYS, rates={"stale_after": "9d"})
    return desk


def in_full(desk, events):
    with (
        patch.object(Portfolio, "run_ticks", lambda self, batch, start, stop: start),
        patch.object(Screen, "retest_all", lambda self, *_: list(range(self._books))),
    ):
        return desk.send(*events)


@pytest.mark.parametrize("method", sorted(SCENARIO_METHODS))
def test_the_same_breaches_on_the_same_events_as_a_full_recomputation(method):
    on_ticks = []

    @settings(max_examples=6, deadline=None, derandomize=True, phases=[Phase.generate])
    @given(st.integers(0, 2**32), st.sampled_from(["1h", "1d", "10d"]))
    def compare(seed, horizon):
        model, events = {"method": method, "horizon": horizon}, events_of(seed)
        records = opened(seed, model, DAY).send(*events)
        assert records == in_full(opened(seed, model, DAY), events)
        on_ticks.extend(each for each in records if each["cause"]["type"] == "tick")

    compare()
    assert sum(each.get("status") == "breach" and "var" in each["limit"] for each in on_ticks) > 10


@pytest.mark.parametrize(
    ("method", "covariance"),
    [("bootstrap", "ewma"), ("monte-carlo", "kendall"), ("filtered-historical", "window")],
)
def test_restarts_change_no_record_and_no_snapshot(method, covariance):
    model, events = {"method": method, "covariance": covariance, "window_bars": 300}, events_of(1)
    steady, restarted = opened(1, model, HOUR), opened(1, model, HOUR)
    for start in range(0, len(events), 25):
        assert restarted.restart() == []
        assert restarted.send(*events[start : start + 25]) == steady.send(
            *events[start : start + 25]
        )
        assert restarted.snapshot() == steady.snapshot()


@pytest.mark.parametrize("room", [1e-4, 0.01, 0.5])
@pytest.mark.parametrize("seed", range(5))
def test_cornish_fishers_multipliers_keep_to_their_bound_at_the_corners_of_the_ranges(seed, room):
    gains, held = fat_returns(200, seed).T, np.array(HELD["desk"])

    def multipliers(exposures):
        pnl = exposures @ gains
        return np.array(analytics.cornish_fisher(0.99, stats.skew(pnl), stats.kurtosis(pnl)))

    leeway, bound = leeway_of_multipliers(Outcomes(np.arange(3), gains, None), held, 0.99, room)
    corners = [multipliers(held * (1 + leeway * np.array(c))) for c in product((-1, 1), repeat=3)]
    assert 0 < np.abs(corners - multipliers(held)).max() <= bound <= room
