"""Each method in the engine, against a plain calculation from the same returns."""

import json
import math

import numpy as np
import pytest
from scipy import stats

from streamproc.errors import UsageError
from streamproc.inputs.configuration import parse_config
from streamproc.var.registry import METHODS
from tests.support.driving import MONDAY, Desk, fixing, tick, transfer
from tests.support.histories import NAMES, UTC_DAYS, desk_after, ewma_by_day, fat_returns
from tests.support.plain_market import DAY, HOUR

RETURNS, HELD = fat_returns(300), np.array([1e6, -4e5, 3e5])
COVARIANCES = np.array(list(ewma_by_day(RETURNS)))
VOLATILITY = math.sqrt(HELD @ COVARIANCES[-1] @ HELD)
LOSSES = -np.expm1(RETURNS) @ HELD


def plain_tail(losses, weights=None):
    weights = np.ones(len(losses)) if weights is None else weights
    left, total = 0.05, 0.0
    for loss, weight in sorted(zip(losses, weights / weights.sum(), strict=True), reverse=True):
        total += loss * min(weight, left)
        left -= weight
        if left < 1e-12:
            return np.array([loss, total / 0.05])
    raise AssertionError("the weights never reached the tail")


def figures(**model):
    snapshot = desk_after(RETURNS, HELD.tolist(), **model).snapshot()
    assert snapshot["method"] == model["method"]
    return snapshot["var"], snapshot["cvar"]


def test_historical_with_its_window_and_horizon():
    assert figures(method="historical") == pytest.approx(plain_tail(LOSSES))
    recent = figures(method="historical", scenario_days=110, horizon="4d")
    assert recent == pytest.approx(2 * plain_tail(LOSSES[-110:]))


def test_age_weighted():
    expected = plain_tail(LOSSES[-200:], 0.97 ** np.arange(200)[::-1])
    assert figures(method="age-weighted", age_decay=0.97, scenario_days=200) == pytest.approx(
        expected
    )


def test_filtered_historical_leaves_out_the_ten_days_of_warming_up():
    volatilities = np.sqrt(COVARIANCES.diagonal(axis1=1, axis2=2))
    rescaled = RETURNS[10:] * volatilities[-1] / volatilities[9:-1]
    expected = plain_tail(-np.expm1(rescaled) @ HELD)
    assert figures(method="filtered-historical") == pytest.approx(expected)


def test_the_methods_that_multiply_the_volatility():
    t = stats.t.ppf(0.95, 4) / math.sqrt(2)
    assert figures(method="student-t", degrees_of_freedom=4)[0] == pytest.approx(VOLATILITY * t)
    assert figures(method="calibrated") == pytest.approx((1.5 * VOLATILITY, 2.5 * VOLATILITY))
    z, s, k = stats.norm.ppf(0.05), stats.skew(-LOSSES), stats.kurtosis(LOSSES)
    quantile = z + s * (z**2 - 1) / 6 + k * (z**3 - 3 * z) / 24 - s**2 * (2 * z**3 - 5 * z) / 36
    assert figures(method="cornish-fisher")[0] == pytest.approx(-VOLATILITY * quantile)


def test_cornish_fisher_says_when_one_wild_day_folds_its_expansion():
    wild = np.vstack([RETURNS, [[-0.2, 0, 0]]])
    for returns, expected in ((RETURNS, True), (wild, False)):
        snapshot = desk_after(returns, HELD.tolist(), method="cornish-fisher").snapshot()
        assert (snapshot["monotonic"], snapshot["cvar"] >= snapshot["var"]) == (expected, True)


def test_bootstrap_and_its_interval():
    rng = np.random.default_rng(5)
    plain = np.array([plain_tail(rng.choice(LOSSES, 300)) for _ in range(2000)])
    snapshot = desk_after(RETURNS, HELD.tolist(), method="bootstrap").snapshot()
    assert (snapshot["var"], snapshot["cvar"]) == pytest.approx(plain.mean(axis=0), rel=0.015)
    for column, name in enumerate(("var_interval", "cvar_interval")):
        expected = np.quantile(plain[:, column], [0.025, 0.975])
        assert snapshot[name] == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize(
    ("draws", "law"), [("normal", stats.norm()), ("student-t", stats.t(5, scale=0.6**0.5))]
)
def test_monte_carlo_comes_near_its_law_and_follows_its_seed(draws, law):
    var = law.ppf(0.95)
    expected = VOLATILITY * np.array([var, law.expect(lb=var, conditional=True)])
    drawn = figures(method="monte-carlo", draws=draws)
    assert drawn == pytest.approx(expected, rel=0.04)
    assert drawn == figures(method="monte-carlo", draws=draws)
    assert drawn != figures(method="monte-carlo", draws=draws, seed=1)


def test_a_book_has_its_own_model_and_others_beside_it():
    beside = [{"method": "normal"}, {"method": "normal", "confidence": 0.99, "horizon": "1w"}, {}]
    books = {"desk": {"method": "historical", "compare": beside}, "other": {"confidence": 0.9}}
    desk = desk_after(RETURNS, HELD.tolist(), books=books, method="normal")
    desk.send(*(transfer(n, n, held, book="other") for n, held in zip(NAMES, HELD, strict=True)))
    z, historical = stats.norm.ppf, plain_tail(LOSSES)[0]

    assert desk.snapshot()["var"] == pytest.approx(historical)
    expected = [VOLATILITY * z(0.95), VOLATILITY * z(0.99) * 5**0.5, historical]
    assert [each["var"] for each in desk.snapshot()["comparisons"]] == pytest.approx(expected)
    assert desk.snapshot("other")["var"] == pytest.approx(VOLATILITY * z(0.9))
    assert "comparisons" not in desk.snapshot("other")


def test_a_restart_under_another_method_takes_it_up_at_once():
    desk = desk_after(RETURNS, HELD.tolist(), method="filtered")
    limit = {"var": float(plain_tail(LOSSES)[0]) - 1, "method": "historical", "confidence": 0.95}
    records = desk.restart(calendar=UTC_DAYS, books={"desk": limit})
    assert (records[0]["status"], records[0]["value"]) == (
        "breach",
        pytest.approx(limit["var"] + 1),
    )


def test_attribution_splits_an_asset_from_its_currency():
    local, pound = RETURNS[:, 0], RETURNS[:, 1]
    past = [
        fixing({"FTSE/GBP": math.exp(a), "GBP/USD": math.exp(b)}, MONDAY + day * DAY)
        for day, a, b in zip(
            (n for n in range(-420, 0) if n % 7 < 5), local.cumsum(), pound.cumsum(), strict=True
        )
    ]
    model = {"method": "normal", "confidence": 0.95, "attribution": True}
    desk = Desk("USD", past, model=model, calendar=UTC_DAYS)
    desk.send(fixing({"FTSE/GBP": 1, "GBP/USD": 1}))
    desk.send(transfer("a", "FTSE", 1000), transfer("b", "GBP", -300))
    *_, covariance = ewma_by_day(RETURNS[1:, :2])
    factors, snapshot = np.array([1000, 700]), desk.snapshot()
    volatility, parts = math.sqrt(factors @ covariance @ factors), snapshot["attribution"]
    slopes, alone = covariance @ factors / volatility, factors * np.sqrt(covariance.diagonal())

    def by_name(values):
        return pytest.approx(dict(zip(("FTSE", "GBP"), values, strict=True)), rel=1e-6)

    assert snapshot["components"] == by_name(1.644854 * factors * slopes)
    assert snapshot["fx_share"] == pytest.approx(700 * slopes[1] / volatility)
    assert parts["cvar_components"] == by_name(2.062713 * factors * slopes)
    assert parts["marginal_var"] == by_name(1.644854 * slopes)
    assert parts["standalone_var"] == by_name(1.644854 * alone)
    assert parts["diversification"] == pytest.approx(1.644854 * (alone.sum() - volatility))
    pnl = (1000 * np.expm1(local + pound) - 300 * np.expm1(pound))[1:]
    assert parts["expected_loss"] == pytest.approx(-pnl[pnl < 0].sum() / len(pnl))
    below = pnl[pnl < pnl.mean()] - pnl.mean()
    assert parts["semi_deviation"] == pytest.approx(math.sqrt(below @ below / len(pnl)))


def test_stand_alone_var_under_a_tail_method_is_that_methods_own():
    desk = desk_after(RETURNS, HELD.tolist(), method="historical", attribution=True)
    alone = [plain_tail(losses)[0] for losses in (-np.expm1(RETURNS) * HELD).T]
    expected = dict(zip(NAMES, alone, strict=True))
    assert desk.snapshot()["attribution"]["standalone_var"] == pytest.approx(expected)


@pytest.mark.parametrize("covariance", ["ewma", "window", "kendall"])
@pytest.mark.parametrize("method", METHODS)
def test_a_peg_a_perfect_hedge_and_an_empty_book_have_no_risk(method, covariance):
    moving = fat_returns(24 * 34, size=0.001)[:, 0]
    twins_and_peg = np.column_stack([moving, moving, 0 * moving])
    books = {name: {"var": 1000} for name in ("desk", "empty", "peg")}
    model = {"method": method, "covariance": covariance, "attribution": True}
    desk = desk_after(twins_and_peg, [1e6, -1e6, 0], HOUR, books=books, **model)
    desk.send(transfer("p", "CHF", 1e6, book="peg"))
    for book in books:
        snapshot = desk.snapshot(book)
        assert (snapshot["var"], snapshot["cvar"]) == pytest.approx((0, 0), abs=0.01)
        assert snapshot["warming_up"] == []
        assert "null" not in json.dumps([snapshot["attribution"], snapshot["components"]])


@pytest.mark.parametrize(
    "method", ["historical", "age-weighted", "bootstrap", "cornish-fisher", "filtered-historical"]
)
def test_with_fewer_days_than_one_in_the_tail_the_method_is_normal_and_says_so(method):
    needed = 30 if method == "filtered-historical" else 20
    short = desk_after(RETURNS[: needed - 1], HELD.tolist(), method=method).snapshot()
    assert (short["method"], short["var"]) == (
        "normal",
        pytest.approx(1.644854 * short["volatility"]),
    )
    assert desk_after(RETURNS[:needed], HELD.tolist(), method=method).snapshot()["method"] == method


def test_each_close_scores_the_positions_of_the_close_before():
    model = {"method": "normal", "warmup_days": 1000, "horizon": "4d"}  # 4.65% for one day
    desk, days = Desk(model=model), [MONDAY + day * DAY for day in range(400) if day % 7 < 5]

    def record_after(day, mid, *changes):
        desk.send(tick("EURUSD", mid, days[day]), *changes)
        desk.engine.advance_to(days[day] + 13 * HOUR)
        desk.restart()
        return tuple(desk.snapshot()["backtest"].values())

    assert record_after(0, 1, transfer("a", "EUR", 1000)) == (0, 0, "green")
    assert record_after(1, 0.96) == (1, 0, "green")
    # Turning short during the day does not undo the loss of the position that was forecast.
    assert record_after(2, 0.9, transfer("b", "EUR", -2000, days[2])) == (2, 1, "red")
    desk.engine.advance_to(days[3] + 13 * HOUR)  # a day with no tick
    assert record_after(4, 0.8) == (3, 1, "amber")
    records = [record_after(day, 0.8) for day in range(5, 254)]
    assert records[-2:] == [(250, 1, "green"), (250, 0, "green")]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": {"method": "calibrated"}}, "no multipliers for 24 hours at 0.99"),
        ({"books": {"a": {"compare": [{"method": "calibrated"}]}}}, "books.a: calibrated has no"),
        ({"books": {"a": {"method": "historic"}}}, "'historical'"),
        ({"model": {"compare": [{"confidense": 0.9}]}}, "Did you mean confidence"),
        ({"model": {"compare": ["normal"]}}, "a list of tables"),
        ({"model": {"multipliers": [{"hours": 1}]}}, "Expected hours, confidence, var, cvar"),
        ({"model": {"calibration": "other.json"}}, "not a calibration.json"),
        ({"model": {"degrees_of_freedom": 2}}, "degrees_of_freedom"),
    ],
)
def test_a_bad_choice_of_model_is_named(settings, message):
    with pytest.raises(UsageError, match=message):
        parse_config({"reporting_currency": "EUR", **settings}, read=lambda name: b"[1]")
