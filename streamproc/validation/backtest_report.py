"""A backtest as tables, CSV, JSON and a page."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec

from streamproc.validation.page import Plot, Table, write_csv, write_json, write_page, writing_to
from streamproc.validation.series import Month, Rank, Series
from streamproc.validation.statistics import Significance, exceeded

_MOST_PLOTS = 12
_KEYS = ["book", "method", "confidence"]
_TESTS = ("binomial", "kupiec", "independence", "conditional_coverage", "cvar_test")


def percent(share: float) -> str:
    return f"{share * 100:.6g}%"


def series_json(series: Series) -> dict[str, Any]:
    named = {"book": series.book, "method": series.method}
    results = msgspec.structs.asdict(series.result)
    return named | results | {"fallbacks": series.fallbacks, "months": series.months}


def ranking_table(ranking: Sequence[Rank]) -> Table:
    header = ["Method", "Level", "Rank", "Exceeded", "Kupiec", "Independence", "CVaR test"]
    rows = [
        [
            *(each.method, percent(each.confidence), str(each.rank), f"{each.exception_rate:.2%}"),
            *(
                f"{passes}/{each.books}"
                for passes in (each.pass_kupiec, each.pass_independence, each.pass_cvar_test)
            ),
            f"{each.relative_quantile_loss:.3f}",
        ]
        for each in ranking
    ]
    legend = (
        "Under each test: the books that pass it at 5%. Quantile loss is relative to the mean of "
        "the methods, and the least ranks first."
    )
    return Table("Ranking", [*header, "Quantile loss"], rows, legend=legend)


def results_table(all_series: Sequence[Series]) -> Table:
    header = ["Book", "Method", "Level", "Periods", "Exceptions", "Expected", "Binomial", "Kupiec"]
    header += ["Indep.", "Cond. cov.", "CVaR", "Light", "Months flagged"]
    legend = (
        "The tests show p-values: under 0.05 speaks against the model. Months flagged: over 0.6 of "
        "the expected rate of exceptions / over all of it (3% / 5% for a 95% VaR)."
    )
    return Table("Tests", header, list(map(_result_row, all_series)), names=2, legend=legend)


def write_backtest(
    folder: Path,
    document: object,
    all_series: Sequence[Series],
    ranking: Sequence[Rank],
    notes: Sequence[str],
) -> None:
    with writing_to(folder):
        write_json(folder / "backtest.json", document)
        flat = [_flat(series) for series in all_series]
        write_csv(folder / "backtest.csv", list(flat[0]), (each.values() for each in flat))
        months = (
            (each.book, each.method, each.confidence, *msgspec.structs.astuple(month))
            for each in all_series
            for month in each.months
        )
        write_csv(folder / "months.csv", [*_KEYS, *Month.__struct_fields__], months)
        columns = [*_KEYS, "date", "pnl", "var", "cvar", "exception"]
        write_csv(folder / "forecasts.csv", columns, _forecasts(all_series))
        tables = [ranking_table(ranking)] * bool(ranking) + [results_table(all_series)]
        parts = [*notes, *tables, *_plots(all_series, ranking)]
        write_page(folder / "backtest.html", "VaR backtest", parts)


def _result_row(series: Series) -> list[str]:
    result, flags = series.result, [month.flag for month in series.months]
    return [
        *(series.book, series.method, percent(series.confidence)),
        *(
            f"{result.observations:,}",
            f"{result.exceptions:,}",
            f"{result.expected_exceptions:,.1f}",
        ),
        *(_p_value(getattr(result, name)) for name in _TESTS),
        result.traffic_light,
        f"{len(flags) - flags.count('ok')} / {flags.count('exceeded')} of {len(flags)}",
    ]


def _p_value(test: Significance | None) -> str:
    return "-" if test is None else "<0.001" if test.p_value < 0.001 else f"{test.p_value:.3f}"


def _flat(series: Series) -> dict[str, object]:
    flat: dict[str, object] = {}
    for name, value in series_json(series).items():
        if name in _TESTS:
            flat[f"{name}_statistic"] = value and value.statistic
            flat[f"{name}_p_value"] = value and value.p_value
        elif name != "months":
            flat[name] = value
    return flat


def _forecasts(all_series: Sequence[Series]) -> Iterator[tuple[object, ...]]:
    for each in all_series:
        cvar = [None] * len(each.var) if each.cvar is None else each.cvar.tolist()
        flags = exceeded(each.pnl, each.var).astype(int).tolist()
        for row in zip(each.times, each.pnl.tolist(), each.var.tolist(), cvar, flags, strict=True):
            yield each.book, each.method, each.confidence, *row


def _plots(all_series: Sequence[Series], ranking: Sequence[Rank]) -> Iterator[str | Plot]:
    from streamproc.validation.plots import series_plot

    ranks = {(each.method, each.confidence): each.rank for each in ranking}
    best_first = sorted(all_series, key=lambda each: ranks.get((each.method, each.confidence), 0))
    for series in best_first[:_MOST_PLOTS]:
        title = f"{series.book}: {series.method}, {percent(series.confidence)}"
        yield Plot(title, series_plot(series))
    if len(all_series) > _MOST_PLOTS:
        yield f"Shown: the {_MOST_PLOTS} best ranked of {len(all_series)}. forecasts.csv has all."
