"""backtest, calibrate, attribute and correlations, as a user calls them."""

import csv
import json
import math
import subprocess
import sys
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

from streamproc.cli import app
from streamproc.errors import UsageError
from streamproc.files.configuration import read_config
from streamproc.var.registry import METHODS
from tests.support import cli
from tests.support.driving import MONDAY, fixing, trade, transfer
from tests.support.histories import ewma_by_day, fat_returns, fixings
from tests.support.plain_market import DAY, HOUR

EXAMPLES = Path(__file__).parents[2] / "examples"
CONFIG = """reporting_currency = "USD"
calendar = { timezone = "UTC", day_ends = "24:00" }
[model]
confidence = 0.95
multipliers = [{ hours = 24, confidence = 0.95, var = 1.5, cvar = 2.5 }]
"""
RETURNS = fat_returns(280)


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_configuration(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("risk.toml").write_text(CONFIG)


def call(*arguments):
    """In this process, which is quicker than `cli.run`. Returns the standard output."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def written(events, name="events.jsonl"):
    Path(name).write_text("".join(json.dumps(each) + "\n" for each in events))
    return name


def on(command, events, *arguments):
    return json.loads(call(command, "--config", "risk.toml", "--json", written(events), *arguments))


def rows_of(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def traded(returns):
    """The rates, with a book that opens on day 20 and turns round on day 150."""
    events = fixings(returns)
    first = events[0]["quotes"]
    for tick in events[1:] + events[:1]:  # start at 1, so that later returns move no earlier rate
        tick["quotes"] = [
            {**q, "mid": round(q["mid"] / s["mid"], 9)}
            for q, s in zip(tick["quotes"], first, strict=True)
        ]
    events.insert(151, trade("t", "EURGBP", -2e6, 1, events[150]["ts"]))
    events.insert(21, transfer("c", "EUR", 1e6, events[20]["ts"]))
    return events


def test_figures_made_elsewhere_in_any_order_and_spelling():
    flags = [0, 1, 1] * 4 + [0, 1] * 49 + [0] * 933
    days = [date(2020, 1, 1) + timedelta(n) for n in range(len(flags))]
    lines = [f"{day:%d.%m.%Y};100,5;{-200 * flag}" for day, flag in zip(days, flags, strict=True)]
    Path("pnl.csv").write_text("\n".join(["Date;VaR;P&L", *sorted(lines), "01.01.2019;;3"]))

    result = cli.run("backtest", "--pnl", "pnl.csv", "--confidence", "0.95", "--json")

    report = json.loads(result.stdout)
    assert (report["observations"], report["exceptions"]) == (1043, 57)
    assert report["kupiec"] == pytest.approx({"statistic": 0.46147, "p_value": 0.49694}, abs=1e-5)
    assert report["independence"]["statistic"] == pytest.approx(0.25866, abs=1e-5)
    assert report["conditional_coverage"]["statistic"] == pytest.approx(0.72013, abs=1e-5)
    assert "left out for a missing pnl or var: 1" in result.stderr


def test_a_report_with_no_exception():
    Path("pnl.csv").write_text("date,pnl,var,cvar\n2020-01-02,0,0,0\n2020-01-03,1,0,0\n")
    call("backtest", "--pnl", "pnl.csv", "--confidence", "0.99", "--out", "out")
    (row,) = rows_of("out/backtest.csv")
    assert float(row["kupiec_statistic"]) == pytest.approx(-4 * math.log(0.99))
    assert (row["exceptions"], row["traffic_light"], row["cvar_test_p_value"]) == ("0", "green", "")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,pnl\n2020-01-02,1", "columns date, pnl and var"),
        ("date,pnl,var\n", "columns date, pnl and var"),
        ("date,pnl,var\n2020-01-02,lots,1", "line 2: 'lots' is not an amount"),
        ("date,pnl,var\n2020-01-02,1e999,1", "line 2: '1e999' is not an amount"),
        ("date,pnl,var\nsoon,1,1", "line 2: 'soon' is not a date"),
        ("date,pnl,var\n2020-01-02,1,1\n2020-01-02,1,1", "line 3: 2020-01-02 is on line 2 too"),
        ("date,pnl,var\n2020-01-02,1,-5", "Give VaR as a loss"),
        ("date,pnl,var\n2020-01-02,nan,5", "no row with both"),
    ],
)
def test_a_bad_file_of_figures_is_named(content, message):
    Path("pnl.csv").write_text(content)
    with pytest.raises(UsageError, match=message):
        call("backtest", "--pnl", "pnl.csv", "--confidence", "0.99")


@pytest.mark.parametrize(
    ("command", "days", "arguments", "message"),
    [
        ("backtest", 5, [], "too little history: still warming up"),
        ("backtest", 30, ["--exposure", "USD=5"], "holds no foreign currency"),
        ("backtest", 30, ["--exposure", "JPY=5"], "no rate for JPY"),
        ("backtest", 30, ["--exposure", "EUR"], r"expected \[BOOK:\]CCY=AMOUNT"),
        ("backtest", 30, ["--horizon", "1h"], "no forecast is followed by a rate 1h later"),
        ("backtest", 30, ["--from", "2030-01-01"], "no rates from 2030-01-01"),
        ("backtest", 30, ["--method", "magic"], "expected one of filtered"),
        ("backtest", 30, ["--confidence", "99"], "such as 0.99"),
        ("backtest", 30, ["--confidence", "0.9", "--method", "calibrated"], "no multipliers"),
        ("backtest", 30, ["--out", "risk.toml"], "cannot write"),
        ("calibrate", 30, [], "too little history: a horizon needs about 143 periods"),
        ("attribute", 30, [], "there is no book"),
        ("correlations", 30, ["--currency", "JPY"], "no rate for JPY"),
    ],
)
def test_what_cannot_be_done_is_explained(command, days, arguments, message):
    with pytest.raises(UsageError, match=message):
        on(command, fixings(RETURNS[:days]), *arguments)


def test_forecasts_and_pnl_of_fixed_exposures_and_a_name_that_stays_text():
    name, held = "=cmd<script>$x^$", np.array([1000, -500, 0])
    exposures = ["--exposure", f"{name}:EUR=1000", "--exposure", f"{name}:GBP=-500"]
    report = on("backtest", fixings(RETURNS), *exposures, "--method", "normal", "--out", "out")

    var = np.array([1.644854 * math.sqrt(held @ each @ held) for each in ewma_by_day(RETURNS)])[
        9:-1
    ]
    pnl, rows = np.expm1(RETURNS[10:]) @ held, rows_of("out/forecasts.csv")
    assert [float(row["var"]) for row in rows] == pytest.approx(var)
    assert [float(row["pnl"]) for row in rows] == pytest.approx(pnl)
    assert report["results"][0]["exceptions"] == (-pnl > var).sum()
    assert json.loads(Path("out/backtest.json").read_text()) == report
    page = Path("out/backtest.html").read_text()
    assert {row["book"] for row in rows} == {f"'{name}"}
    assert ("<script>" in page, "&lt;script&gt;" in page) == (False, True)
    assert page.count("src=") == page.count('src="data:image/png') == 1


def test_longer_periods_overlap_only_if_asked_and_a_peg_has_no_exception():
    events, arguments = (
        fixings(RETURNS[:60] * [1, 1, 0]),
        ["--exposure", "CHF=1", "--horizon", "1w"],
    )
    for more, periods in (([], 10), (["--each-bar"], 47)):
        results = on("backtest", events, *arguments, *more)["results"]
        assert {(each["observations"], each["exceptions"]) for each in results} == {(periods, 0)}


def test_an_undated_sheet_is_held_throughout_on_the_ecbs_rates():
    Path("sheet.csv").write_text("Currency,Balance\nUSD,1000\n")
    report = json.loads(
        call("backtest", "sheet.csv", "--method", "normal", "--until", "1999-06-30", "--json")
    )
    # 128 fixings, of which eleven make the ten returns that warm the model up.
    assert report["results"][0]["observations"] == 128 - 11


def forecasts_of(events):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("streamproc.validation.backtest_report._MOST_PLOTS", 0)
        on("backtest", events, "--out", "out")
    return {
        (row["method"], row["date"]): (row["var"], row["cvar"])
        for row in rows_of("out/forecasts.csv")
    }


def test_changing_later_data_changes_no_earlier_forecast():
    other = np.vstack([RETURNS[:269], fat_returns(11, seed=9, size=0.02)])
    before = forecasts_of(traded(RETURNS))
    after = forecasts_of([*traded(other), transfer("late", "CHF", 5e6, MONDAY - 2 * DAY - HOUR)])
    # The first changed return is that day's. Its forecast was made the evening before.
    last_alike = sorted({day for _, day in before})[-11]
    assert {method for method, _ in before} == set(METHODS)
    for (method, day), figures in before.items():
        assert (after[method, day] == figures) == (day <= last_alike) or method in (
            ("historical", "age-weighted", "bootstrap") if day > last_alike else ()
        )


def test_a_backtest_forecasts_what_the_live_engine_publishes():
    events, methods = traded(RETURNS), list(METHODS)
    tested = forecasts_of(events)
    copies = [{**e, "book": book} for e in events for book in methods if "book" in e]
    live = sorted([*(e for e in events if "book" not in e), *copies], key=lambda e: e["ts"])
    Path("live.toml").write_text(
        CONFIG + "".join(f'[books.{m}]\nmethod = "{m}"\n' for m in methods)
    )
    lines = call("replay", "--config", "live.toml", "--json", "--snapshots", "day", written(live))
    snapshots = [each for each in map(json.loads, lines.splitlines()) if each["type"] == "snapshot"]
    for method in methods:
        published = [s["var"] for s in snapshots if s["book"] == method and s["balances"]][:-1]
        expected = [float(var) for (name, _), (var, _) in tested.items() if name == method]
        assert published == pytest.approx(expected, rel=1e-9)
        assert len(expected) == 260


def test_calibrate_finds_the_tail_of_known_returns_and_its_file_is_loaded():
    returns = np.zeros((24 * 200, 3))
    returns[:, 0] = 0.001 * np.random.default_rng(0).standard_t(5, len(returns))
    Path("risk.toml").write_text(CONFIG.partition("multipliers")[0] + "decay = 0.995\n")
    hours = ["--hours", 1, "--hours", 5, "--hours", 24, "--refits", 8, "--jobs", 1]
    report = on("calibrate", fixings(returns, HOUR), "--exposure", "EUR=1000", *hours)

    one, five, _ = report["horizons"]
    law = stats.t(5, scale=0.6**0.5)
    expected = law.ppf(0.95), law.expect(lb=law.ppf(0.95), conditional=True)
    for estimate in (one["empirical"], one["averaged"]):
        assert (estimate["var"], estimate["cvar"]) == pytest.approx(expected, rel=0.06)
        assert estimate["var_interval"][0] < estimate["var"] < estimate["var_interval"][1]
        assert estimate["held_out"]["exception_rate"] == pytest.approx(0.05, abs=0.015)
    # 38 weeks after warming up. Each has 119 hours between its closes that touch no weekend.
    assert one["training_periods"] + one["held_out_periods"] == 38 * 119
    assert five["training_periods"] == int(0.7 * 38 * (119 // 5))
    assert len(one["weights"]) + len(one["left_out"]) == 21
    assert Path("calibration/calibration.html").read_text().count("<img") == 3
    assert len(rows_of("calibration/calibration.csv")) == 6

    model = 'method = "calibrated"\nconfidence = 0.95\nhorizon = "5h"\ncalibration_by = "averaged"'
    config = Path("calibration/risk.toml")
    config.write_text(
        f'reporting_currency = "USD"\n[model]\ncalibration = "calibration.json"\n{model}'
    )
    loaded = read_config(config).model
    method = METHODS["calibrated"](loaded, market=None, tables=None)
    multipliers = method.multipliers(loaded.spec_for(None))
    assert multipliers == (five["averaged"]["var"], five["averaged"]["cvar"])


def test_correlations_from_files():
    matrix = on("correlations", fixings(RETURNS), "--currency", "gbp", "--currency", "EUR")
    *_, covariance = ewma_by_day(RETURNS[:, [1, 0]])
    assert matrix["currencies"] == ["GBP", "EUR"]
    volatility = matrix["volatility"]
    assert np.outer(volatility, volatility) * matrix["correlation"] == pytest.approx(covariance)


def test_a_running_system_serves_its_matrix_and_its_track_record(serve, write_config):
    service = serve(write_config(CONFIG + 'method = "monte-carlo"\nwarmup_days = 1\n')).start()
    assert service.request("GET", "/v1/correlations").status == 503
    mids = [1, 1.01, 1.02, 0.97, 0.97]
    ticks = [fixing({"EURUSD": mid, "USDCHF": mid}, MONDAY + n * DAY) for n, mid in enumerate(mids)]
    service.send_events([ticks[0], transfer("c", "EUR", 1000), *ticks[1:]])

    book = service.await_book("desk", lambda book: book["backtest"]["observations"] == 3)
    assert book["backtest"] == {"observations": 3, "exceptions": 1, "traffic_light": "amber"}
    assert service.metric("backtest_exceptions", book="desk") == 1
    assert service.metric("backtest_traffic_light", book="desk") == 1
    matrix = service.get("/v1/correlations")
    assert (matrix["currencies"], matrix["correlation"][0]) == (
        ["CHF", "EUR"],
        pytest.approx([1, -1]),
    )


def test_stancus_fund_with_the_right_sign_for_sterling(market_data):
    rates, folder = market_data / "weekly-indices.csv", EXAMPLES / "stancu"
    sheet = subprocess.check_output([sys.executable, folder / "funds.py", rates], text=True)
    Path("fund.csv").write_text(sheet)
    fund = json.loads(
        call("attribute", "--json", "--config", folder / "risk.toml", rates, "fund.csv")
    )
    assert fund["exposures"] == pytest.approx({"N225": 2e5, "SP500": 3e5, "FTSE": 5e5})
    assert fund["volatility"] * math.sqrt(5) == pytest.approx(25_084, abs=0.5)
    assert fund["fx_share"] == pytest.approx(-0.085, abs=0.0005)


def test_every_examples_configuration_is_sound():
    currencies = {
        p.parent.name: read_config(p).reporting_currency for p in EXAMPLES.glob("*/risk.toml")
    }
    assert {
        "wise": "GBP",
        "aniunas": "EUR",
        "traff": "EUR",
        "akhtekhane": "EUR",
    }.items() <= currencies.items()


def test_a_worker_imports_neither_plots_nor_distributions():
    code = (
        "import sys, streamproc.cli; assert 'numpy' not in sys.modules;"
        "import streamproc.cli.service.run;"
        "print([name for name in ('matplotlib', 'scipy.stats') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
