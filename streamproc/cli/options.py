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
DATA = Option("--data", envvar="STREAMPROC_DATA", metavar="DIR", help="Where serve keeps state.")
Prefix = Annotated[
    str,
    Option(
        "--prefix",
        envvar="STREAMPROC_PREFIX",
        help="Goes before each topic, group and Redis key, so that systems can share servers.",
    ),
]

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 8470
DEFAULT_URL = f"http://{LOOPBACK}:{DEFAULT_PORT}"
