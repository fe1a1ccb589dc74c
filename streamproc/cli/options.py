"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

ConfigFile = Annotated[
    Path, Option("--config", envvar="STREAMPROC_CONFIG", help="The configuration, in TOML.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON record a line.")]
KAFKA = Option(
    "--kafka", envvar="STREAMPROC_KAFKA", metavar="HOST:PORT", help="Brokers, between commas."
)
REDIS = Option(
    "--redis", envvar="STREAMPROC_REDIS", metavar="URL", help="Such as redis://localhost:6379."
)
URL = Option("--url", envvar="STREAMPROC_URL", help="A running serve or worker.")
PORT = Option("--port", envvar="STREAMPROC_PORT", min=0, max=65535, help="For HTTP; 0 picks one.")
Host = Annotated[
    str, Option("--host", envvar="STREAMPROC_HOST", help="Any but loopback needs tokens.")
]

DEFAULT_PORT = 8470
