"""`streamproc state`: the options. The work is in `run.py`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from streamproc.cli.options import DATA, KAFKA, REDIS, Prefix

app = typer.Typer(
    help="Back up, move and repair stored state.", no_args_is_help=True, rich_markup_mode=None
)

File = Annotated[Path, Argument(metavar="FILE")]


@app.command()
def export(
    file: File,
    redis: Annotated[str | None, REDIS] = None,
    data: Annotated[Path | None, DATA] = None,
    prefix: Prefix = "",
) -> None:
    """Write all state to a file. Safe while the system runs."""
    from streamproc.cli.state import run as state

    state.run(state.export_to(file, state.Servers.of(redis, data, None, prefix)))


@app.command("import")
def import_(
    file: File,
    redis: Annotated[str | None, REDIS] = None,
    data: Annotated[Path | None, DATA] = None,
    kafka: Annotated[str | None, KAFKA] = None,
    config: Annotated[
        Path | None,
        Option(envvar="STREAMPROC_CONFIG", help="Needed if the number of partitions has changed."),
    ] = None,
    replace: Annotated[bool, Option("--replace", help="Drop the state that is there.")] = False,
    prefix: Prefix = "",
) -> None:
    """Load an export: for workers with --kafka, and else for serve."""
    from streamproc.cli.state import run as state

    servers = state.Servers.of(redis, data, kafka, prefix)
    state.run(state.import_from(file, servers, config, replace=replace))


@app.command()
def resync(kafka: Annotated[str, KAFKA], redis: Annotated[str, REDIS], prefix: Prefix = "") -> None:
    """Go on with what a topic holds, wherever the stored offset is gone."""
    from streamproc.cli.state import run as state

    state.run(state.resync(state.Servers.of(redis, None, kafka, prefix)))


@app.command()
def rebuild(
    kafka: Annotated[str, KAFKA],
    redis: Annotated[str, REDIS],
    replace: Annotated[bool, Option("--replace", help="Drop the state that is there.")] = False,
    prefix: Prefix = "",
) -> None:
    """Have workers make the state again from what the topics hold."""
    from streamproc.cli.state import run as state

    state.run(state.rebuild(state.Servers.of(redis, None, kafka, prefix), replace=replace))
