"""A calibration as a table, CSV, JSON and a page."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from streamproc.validation.backtest_report import percent
from streamproc.validation.calibration import (
    Calibration,
    FittedMultipliers,
    Horizon,
    Interval,
    Sample,
)
from streamproc.validation.page import Plot, Table, write_csv, write_json, write_page, writing_to
from streamproc.validation.series import Series

_MOST_WEIGHTS = 5
_RANGED = ("var", "cvar", "exception_rate", "cvar_deviation")


def multipliers_table(calibration: Calibration) -> Table:
    header = ["Method", "Hours", "Periods", "VaR", "CVaR", "Exceeded", "Kupiec", "CVaR deviation"]
    rows = []
    for horizon, way, estimate in _estimates(calibration):
        test = estimate.held_out
        rows.append(
            [
                *(way, str(horizon.hours), f"{horizon.training_periods:,}"),
                _ranged(estimate.var, estimate.var_interval, ".3f"),
                _ranged(estimate.cvar, estimate.cvar_interval, ".3f"),
                _ranged(test.exception_rate, test.exception_rate_interval, ".1%"),
                f"{test.kupiec_p_value:.3f}",
                _ranged(test.cvar_deviation, test.cvar_deviation_interval, "+.0%"),
            ]
        )
    legend = (
        "Multipliers are fitted on the first 70% of the periods, and the last three columns test "
        "them on the rest. In brackets: 95% bootstrap intervals. A deviation below zero means that "
        "exceptions lost more than CVaR."
    )
    return Table(f"Multipliers at {percent(calibration.confidence)}", header, rows, legend=legend)


def write_calibration(folder: Path, calibration: Calibration, samples: list[Sample]) -> None:
    from streamproc.validation.plots import multipliers_plot, series_plot

    header = ["hours", "method", "training_periods", "held_out_periods"]
    header += [name + end for name in _RANGED for end in ("", "_low", "_high")]
    parts: list[str | Table | Plot] = [
        f"Fitted on periods up to {calibration.fitted_until}.",
        *calibration.notes,
        Plot("Multipliers", multipliers_plot(calibration)),
        multipliers_table(calibration),
        _weights_table(calibration),
    ]
    for at in sorted({0, len(samples) - 1}):
        title = f"Held-out periods of {samples[at].hours} h, in units of forecast volatility"
        parts.append(Plot(title, series_plot(_held_out(calibration, at, samples[at]))))
    with writing_to(folder):
        write_json(folder / "calibration.json", calibration)
        write_csv(folder / "calibration.csv", [*header, "kupiec_p_value"], _rows(calibration))
        write_page(folder / "calibration.html", "VaR calibration", parts)


def _estimates(calibration: Calibration) -> Iterator[tuple[Horizon, str, FittedMultipliers]]:
    for way in ("empirical", "averaged"):
        for horizon in calibration.horizons:
            if estimate := getattr(horizon, way):
                yield horizon, way, estimate


def _ranged(value: float | None, interval: Interval | None, form: str) -> str:
    if value is None:
        return "-"
    return f"{value:{form}}" + (
        f" ({interval[0]:{form}}, {interval[1]:{form}})" if interval else ""
    )


def _rows(calibration: Calibration) -> Iterator[list[object]]:
    for horizon, way, estimate in _estimates(calibration):
        row: list[object] = [horizon.hours, way, horizon.training_periods, horizon.held_out_periods]
        for name in _RANGED:
            owner = estimate if name in ("var", "cvar") else estimate.held_out
            row += [getattr(owner, name), *(getattr(owner, f"{name}_interval") or (None, None))]
        yield [*row, estimate.held_out.kupiec_p_value]


def _weights_table(calibration: Calibration) -> Table:
    rows = []
    for horizon in calibration.horizons:
        heaviest = sorted(horizon.weights.items(), key=lambda each: -each[1])[:_MOST_WEIGHTS]
        shown = ", ".join(f"{name} {weight:.0%}" for name, weight in heaviest if weight >= 0.01)
        rows.append([str(horizon.hours), shown, ", ".join(horizon.left_out)])
    header = ["Hours", f"The largest weights, by {calibration.weighting}", "Would not fit"]
    return Table("Distributions", header, rows, names=3)


def _held_out(calibration: Calibration, at: int, sample: Sample) -> Series:
    ratios, times = sample.ratios[sample.training :], sample.times[sample.training :]
    var = np.full(len(ratios), calibration.horizons[at].empirical.var)
    return Series("", "calibrated", calibration.confidence, times, ratios, var)
