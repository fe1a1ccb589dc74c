"""The reports' plots, as PNG. No user's text is drawn in them: captions are left to the page."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter
from scipy.special import ndtri

from streamproc.arrays import Floats
from streamproc.validation.calibration import Calibration
from streamproc.validation.series import Series
from streamproc.validation.statistics import exceeded
from streamproc.var.measures import normal_multipliers

_GREY, _BLUE, _AMBER, _RED = "#9aa3ad", "#1f5fa8", "#d98e04", "#c62828"
_FLAG_COLOURS = {"ok": _GREY, "review": _AMBER, "exceeded": _RED}


def series_plot(series: Series) -> bytes:
    """P&L against VaR, exceptions by month, and a Q-Q plot."""
    figure = Figure(figsize=(11, 6), layout="constrained")
    axes = figure.subplot_mosaic("AAA;BBC")
    _pnl_against_var(axes["A"], series)
    _exceptions_by_month(axes["B"], series)
    at_risk = series.var > 0
    z = normal_multipliers(series.confidence)[0]
    _quantiles(axes["C"], z * series.pnl[at_risk] / series.var[at_risk])
    return _png(figure)


def multipliers_plot(calibration: Calibration) -> bytes:
    figure = Figure(figsize=(11, 4), layout="constrained")
    normal = normal_multipliers(calibration.confidence)
    for axes, title, level in zip(figure.subplots(1, 2), ("VaR", "CVaR"), normal, strict=True):
        for way, colour, shift in (("empirical", _BLUE, -0.15), ("averaged", _AMBER, 0.15)):
            points = [(each.hours + shift, getattr(each, way)) for each in calibration.horizons]
            points = [(hours, estimate) for hours, estimate in points if estimate]
            values = [getattr(estimate, title.lower()) for _, estimate in points]
            axes.plot([hours for hours, _ in points], values, "o-", ms=4, color=colour, label=way)
            for hours, estimate in points:
                if interval := getattr(estimate, f"{title.lower()}_interval"):
                    axes.vlines(hours, *interval, color=colour, alpha=0.45)
        axes.axhline(level, color=_GREY, linestyle="--", label="normal")
        axes.set(title=f"{title} multiplier by horizon", xlabel="Hours", xlim=(0, 25))
    figure.legend(
        *axes.get_legend_handles_labels(), frameon=False, ncols=3, loc="outside lower center"
    )
    return _png(figure)


def _pnl_against_var(axes: Axes, series: Series) -> None:
    times, flags = _dates(axes, series.times), exceeded(series.pnl, series.var)
    axes.plot(times, series.pnl, ".", ms=2 if len(times) > 500 else 5, color=_GREY, label="P&L")
    axes.plot(times, -series.var, lw=1, color=_BLUE, label="VaR, as a loss")
    axes.plot(times[flags], series.pnl[flags], "x", ms=5, color=_RED, label="Exception")
    if np.abs(series.pnl).max() > 100:
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.set_title("P&L against VaR", loc="left")
    axes.legend(frameon=False, ncols=3, loc="lower right", bbox_to_anchor=(1, 0.98))


def _exceptions_by_month(axes: Axes, series: Series) -> None:
    months = [month for month in series.months if month.exceptions]
    whole = _dates(axes, [series.months[0].month, series.months[-1].month])
    rates, flags = [each.exception_rate for each in months], [each.flag for each in months]
    starts = _dates(axes, [each.month for each in months])
    if months:
        axes.bar(
            starts, rates, np.timedelta64(27, "D"), color=[_FLAG_COLOURS[each] for each in flags]
        )
    axes.axhline(1 - series.confidence, color=_BLUE, lw=1, linestyle="--")
    axes.set_xlim(whole[0] - np.timedelta64(30, "D"), whole[1] + np.timedelta64(30, "D"))
    axes.set_ylim(0, 1.1 * max([*rates, 2 * (1 - series.confidence)]))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_title("Exceptions by month (dashed: expected)", loc="left")


def _quantiles(axes: Axes, ratios: Floats) -> None:
    normal = ndtri((np.arange(len(ratios)) + 0.5) / max(len(ratios), 1))
    axes.plot(normal, np.sort(ratios), ".", ms=3, color=_BLUE)
    axes.axline((0, 0), slope=1, color=_GREY, lw=1)
    axes.set(xlabel="Normal quantile", ylabel="z \N{MULTIPLICATION SIGN} P&L / VaR")
    axes.set_title("Q-Q plot", loc="left")


def _dates(axes: Axes, times: Sequence[str]) -> np.typing.NDArray[np.datetime64]:
    locator = AutoDateLocator()  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    return np.array([time.removesuffix("Z") for time in times], dtype="datetime64[s]")


def _png(figure: Figure) -> bytes:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    return image.getvalue()
