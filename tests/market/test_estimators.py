import numpy as np
import pytest
from scipy import stats

from streamproc.market.estimators import nearest_correlation
from tests.support.driving import MONDAY, fixing
from tests.support.histories import NAMES, UTC_DAYS, desk_after, fat_returns
from tests.support.plain_market import HOUR

HOURLY = fat_returns(24 * 14, size=0.001)


def covariance_of(desk):
    matrix = desk.engine.correlations()
    order = [matrix.currencies.index(name) for name in NAMES]
    covariance = np.outer(matrix.volatility, matrix.volatility) * matrix.correlation
    return covariance[np.ix_(order, order)]


def test_window_is_the_sample_covariance_of_the_last_bars_scaled_to_a_day():
    desk = desk_after(HOURLY, [1, 1, 1], HOUR, covariance="window", window_bars=100)
    assert covariance_of(desk) == pytest.approx(24 * np.cov(HOURLY[-100:].T))


@pytest.mark.parametrize("bars_an_hour", [1, 4])
def test_kendall_smooths_eight_days_of_hourly_deviations_and_taus(bars_an_hour):
    days, ages = HOURLY.reshape(-1, 24, 3)[-8:], np.arange(8)[::-1]
    deviations = np.average(days.std(axis=1, ddof=1), axis=0, weights=0.8**ages)
    taus = [[[stats.kendalltau(a, b).statistic for a in day.T] for b in day.T] for day in days]
    correlation = np.sin(np.pi / 2 * np.average(taus, axis=0, weights=0.95**ages))
    returns, bar = np.repeat(HOURLY / bars_an_hour, bars_an_hour, axis=0), f"{60 // bars_an_hour}m"
    desk = desk_after(returns, [1, 1, 1], HOUR // bars_an_hour, covariance="kendall", bar=bar)
    assert covariance_of(desk) == pytest.approx(24 * correlation * np.outer(deviations, deviations))


def test_kendall_on_daily_rates_says_that_it_is_warming_up():
    snapshot = desk_after(fat_returns(40), [1, 1, 1], covariance="kendall").snapshot()
    assert snapshot["warming_up"] == sorted(NAMES)


def test_the_nearest_correlation_matrix_is_highams():
    repaired = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    expected = [[1, 0.7607, 0.1573], [0.7607, 1, 0.7607], [0.1573, 0.7607, 1]]
    assert repaired == pytest.approx(np.array(expected), abs=1e-4)
    assert np.linalg.eigvalsh(repaired)[0] > -1e-14


def test_a_commit_holds_one_new_bar_and_a_change_of_estimator_drops_them():
    desk = desk_after(HOURLY, [1, 1, 1], HOUR, covariance="window", window_bars=100)
    desk.send(fixing({"EUR/USD": 1.001}, MONDAY + HOUR))
    desk.save()
    desk.send(fixing({"EUR/USD": 1.002}, MONDAY + 2 * HOUR))
    changes = {name: entry for name, entry in desk.engine.take_unsaved().items() if "bar/" in name}
    assert [entry is None for entry in changes.values()] == [True, False]

    desk = desk_after(HOURLY, [1, 1, 1], HOUR, covariance="window")
    desk.restart(calendar=UTC_DAYS)
    desk.restart(calendar=UTC_DAYS, model={"covariance": "window"})
    assert not [name for name in desk.stored if name.startswith("bar/")]
    assert desk.snapshot()["warming_up"] == sorted(NAMES)
