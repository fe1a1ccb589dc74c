"""The commands that test a model and look inside it."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from streamproc.cli.files.read_options import with_read_options
from streamproc.files.options import ReadOptions

app = typer.Typer()

Inputs = Annotated[
    list[str] | None,
    Argument(metavar="[FILE...]", help="Rates and positions. With no rates, the ECB's history."),
]
ModelFile = Annotated[
    Path | None,
    Option("--config", envvar="STREAMPROC_CONFIG", help="With none: the defaults, in euros."),
]
Exposures = Annotated[
    list[str] | None,
    Option(
        "--exposure",
        metavar="[BOOK:]CCY=AMOUNT",
        help="A fixed exposure, in the reporting currency. Repeat it for more.",
    ),
]
FirstDay = Annotated[
    datetime | None,
    Option("--from", formats=["%Y-%m-%d"], metavar="DATE", help="Earlier rates only warm up."),
]
LastDay = Annotated[
    datetime | None, Option("--until", formats=["%Y-%m-%d"], metavar="DATE", help="The last day.")
]
OneObject = Annotated[bool, Option("--json", help="Print one JSON object.")]


@app.command()
@with_read_options
def backtest(
    files: Inputs = None,
    config: ModelFile = None,
    exposures: Exposures = None,
    methods: Annotated[
        list[str] | None,
        Option("--method", metavar="NAME", help="Repeat it for more. The default is all."),
    ] = None,
    levels: Annotated[
        list[float] | None,
        Option("--confidence", metavar="C", help="Such as 0.99. Repeat it for more."),
    ] = None,
    horizon: Annotated[
        str | None, Option(metavar="TIME", help="Such as 8h or 10d, if not the model's.")
    ] = None,
    each_bar: Annotated[
        bool, Option("--each-bar", help="Forecast at every bar's close, so periods may overlap.")
    ] = False,
    first_day: FirstDay = None,
    last_day: LastDay = None,
    pnl: Annotated[
        str | None,
        Option(metavar="FILE", help="Test figures made elsewhere: columns date, pnl and var."),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write CSV, JSON and an HTML report here.")
    ] = None,
    as_json: OneObject = False,
    *,
    options: ReadOptions,
) -> None:
    """Test VaR methods against what happened, and rank them."""
    from streamproc.cli.model.backtest import run_backtest, run_pnl_backtest
    from streamproc.cli.model.past import Past

    past = Past(files or [], config, exposures or [], first_day, last_day, options)
    if pnl is None:
        run_backtest(past, methods or [], levels or [], horizon, each_bar, out, as_json)
    elif files or exposures or methods or horizon or each_bar or first_day or last_day:
        raise typer.BadParameter(
            "it takes no rates, positions, method or dates", param_hint="--pnl"
        )
    else:
        run_pnl_backtest(pnl, past, levels or [], out, as_json)


@app.command()
@with_read_options
def calibrate(
    files: Inputs = None,
    config: ModelFile = None,
    exposures: Exposures = None,
    confidence: Annotated[float | None, Option(metavar="C", help="If not the model's.")] = None,
    hours: Annotated[
        list[int] | None,
        Option(min=1, max=24, metavar="N", help="Only this horizon. Repeat it for more."),
    ] = None,
    bic: Annotated[bool, Option("--bic", help="Weight distributions by BIC.")] = False,
    refits: Annotated[
        int, Option(min=0, metavar="N", help="Resamples behind the averaged method's intervals.")
    ] = 75,
    jobs: Annotated[
        int | None, Option(min=1, metavar="N", help="Processes. The default is one a core.")
    ] = None,
    first_day: FirstDay = None,
    last_day: LastDay = None,
    out: Annotated[
        Path, Option(metavar="DIR", help="For calibration.json, its CSV and its HTML report.")
    ] = Path("calibration"),
    as_json: OneObject = False,
    *,
    options: ReadOptions,
) -> None:
    """Find VaR and CVaR multipliers for 1 to 24 hours, for method = "calibrated"."""
    from streamproc.cli.model.calibrate import run_calibrate
    from streamproc.cli.model.past import Past

    past = Past(files or [], config, exposures or [], first_day, last_day, options)
    run_calibrate(past, confidence, hours or [], bic, refits, jobs, out, as_json)


@app.command()
@with_read_options
def attribute(
    files: Inputs = None,
    config: ModelFile = None,
    as_json: Annotated[bool, Option("--json", help="Print one snapshot a line.")] = False,
    *,
    options: ReadOptions,
) -> None:
    """Show where each book's risk comes from, at the close of the files' last day."""
    from streamproc.cli.model.explain import run_attribute
    from streamproc.cli.model.past import Past

    run_attribute(Past(files or [], config, [], None, None, options), as_json)


@app.command()
@with_read_options
def correlations(
    files: Inputs = None,
    config: ModelFile = None,
    currencies: Annotated[
        list[str] | None,
        Option("--currency", metavar="CCY", help="Only this one. Repeat it for more."),
    ] = None,
    as_json: OneObject = False,
    *,
    options: ReadOptions,
) -> None:
    """Show the volatilities and correlations, at the close of the files' last day."""
    from streamproc.cli.model.explain import run_correlations
    from streamproc.cli.model.past import Past

    run_correlations(Past(files or [], config, [], None, None, options), currencies or [], as_json)
