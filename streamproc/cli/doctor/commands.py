"""`streamproc doctor`: the options. The work is in `run.py`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from streamproc.cli.options import (
    DATA,
    DEFAULT_PORT,
    KAFKA,
    LOOPBACK,
    PORT,
    REDIS,
    URL,
    Host,
    Json,
    Prefix,
)
from streamproc.errors import UsageError

app = typer.Typer()


@app.command()
def doctor(
    config: Annotated[
        Path | None, Option(envvar="STREAMPROC_CONFIG", help="The configuration, in TOML.")
    ] = None,
    kafka: Annotated[str | None, KAFKA] = None,
    redis: Annotated[str | None, REDIS] = None,
    data: Annotated[Path | None, DATA] = None,
    prefix: Prefix = "",
    host: Host = LOOPBACK,
    port: Annotated[int, PORT] = DEFAULT_PORT,
    advertise: Annotated[
        str | None,
        Option(envvar="STREAMPROC_ADVERTISE", metavar="URL", help="As a worker here is given it."),
    ] = None,
    url: Annotated[str | None, URL] = None,
    as_json: Json = False,
) -> None:
    """Check a set-up, and say how to mend it.

    Give it the options and the environment of worker or serve, or some of them. It changes
    nothing, and is safe while they run. The exit status is 1 if it finds an error.
    """
    if not (config or kafka or redis or data or url):
        raise UsageError("give what to check: any of --config, --kafka, --redis, --data and --url")

    from streamproc.cli.doctor.run import Setup, run_doctor

    setup = Setup(config, kafka, redis, data, prefix, host, port, advertise, url)
    raise typer.Exit(0 if run_doctor(setup, as_json=as_json) else 1)
