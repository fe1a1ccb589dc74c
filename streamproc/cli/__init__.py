"""The command line. Each command imports what it needs when it runs, so `--help` is quick."""

import os
import sys
from typing import Annotated

import typer

from streamproc import __version__
from streamproc.cli.doctor import commands as doctor_commands
from streamproc.cli.files import commands as file_commands
from streamproc.cli.limits import commands as limit_commands
from streamproc.cli.model import commands as model_commands
from streamproc.cli.service import commands as service_commands
from streamproc.cli.state import commands as state_commands
from streamproc.cli.status import commands as status_commands
from streamproc.errors import ServiceError, UsageError

app = typer.Typer(
    help="Streaming FX risk: VaR, CVaR and loss limits for every book on every tick.",
    no_args_is_help=True,
    add_completion=False,
    # A traceback with local variables could show a password.
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(service_commands.app)
app.add_typer(doctor_commands.app)
app.add_typer(status_commands.app)
app.add_typer(file_commands.app)
app.add_typer(limit_commands.app)
app.add_typer(model_commands.app)
app.add_typer(state_commands.app, name="state")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"streamproc {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # The matrices are small: spare threads would only spin on the cores that other workers need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="streamproc")
    except (UsageError, ServiceError) as error:
        from streamproc.cli.logs import last_words

        print(last_words(str(error)), file=sys.stderr)
        sys.exit(2 if isinstance(error, UsageError) else 1)
