"""The commands that take files."""

from enum import StrEnum
from typing import Annotated

import typer
from typer import Argument, Option

from streamproc.cli.options import KAFKA, URL, ConfigFile, Json
from streamproc.cli.read_options import with_read_options
from streamproc.files.options import ReadOptions

app = typer.Typer()

Files = Annotated[
    list[str],
    Argument(metavar="FILE...", help="Events, rates or positions. `ecb` is the ECB's history."),
]


class Every(StrEnum):
    DAY = "day"


@app.command()
@with_read_options
def replay(
    files: Files,
    config: ConfigFile,
    as_json: Json = False,
    snapshots: Annotated[
        Every | None, Option(help="Also show each book at each trading day's close.")
    ] = None,
    *,
    options: ReadOptions,
) -> None:
    """Run files through the engine, with no server."""
    from streamproc.cli.replay import run_replay

    run_replay(files, config, as_json=as_json, day_snapshots=snapshots is not None, options=options)


@app.command()
def feed(
    files: Files,
    url: Annotated[str | None, URL] = None,
    kafka: Annotated[str | None, KAFKA] = None,
    speed: Annotated[
        float, Option(min=0, help="Seconds of event time in each second; 0 is full speed.")
    ] = 0,
) -> None:
    """Send files to a running system."""
    from streamproc.cli.feed import run_feed

    run_feed(files, url=url, kafka=kafka, speed=speed)
