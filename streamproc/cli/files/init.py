"""`streamproc init`."""

import shlex
from pathlib import Path

from streamproc.cli.display import console, printable
from streamproc.files.starter import write_starter


def run_init(folder: Path, currency: str) -> None:
    config, positions = (
        printable(shlex.quote(str(path))) for path in write_starter(folder, currency)
    )
    console.print(
        f"Wrote {config} and {positions}. Put your own balances in the sheet, and then run:\n\n"
        f"  streamproc replay --config {config} ecb {positions}"
    )
