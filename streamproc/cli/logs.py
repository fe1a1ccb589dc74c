"""Logging for the commands that keep running."""

import json
import logging
import os
from datetime import UTC, datetime

from streamproc.cli.display import printable
from streamproc.errors import UsageError

# Faust's services log under the module that subclasses them.
_LIBRARIES = (
    "aiohttp",
    "aiokafka",
    "asyncio",
    "faust",
    "mode",
    "streamproc.runtime.kafka.faust_app",
)
_LEVELS = ("debug", "info", "warning", "error")


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # A line break or an escape in a user's text must not forge a line, or reach the terminal.
        lines = [f"{_time(record, 'seconds')} {record.levelname:<7} {record.getMessage()}"]
        if record.exc_info:
            lines += [f"  {line}" for line in self.formatException(record.exc_info).splitlines()]
        return "\n".join(map(printable, lines))


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "ts": _time(record, "milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


_FORMATS = {"text": _Text, "json": _Json}


def _time(record: logging.LogRecord, precision: str) -> str:
    stamp = datetime.fromtimestamp(record.created, UTC).isoformat(timespec=precision)
    return stamp.replace("+00:00", "Z")


def last_words(message: str) -> str:
    """The line that says why a command has failed, in the form that its logs take."""
    if os.environ.get("STREAMPROC_LOG_FORMAT", "").lower() != "json":
        return f"streamproc: {message}"
    return _Json().format(logging.LogRecord("streamproc", logging.ERROR, "", 0, message, (), None))


def start_logging(default_level: str = "info") -> None:
    level = os.environ.get("STREAMPROC_LOG_LEVEL", default_level).lower()
    if level not in _LEVELS:
        raise UsageError(f"STREAMPROC_LOG_LEVEL must be one of {', '.join(_LEVELS)}")
    form = os.environ.get("STREAMPROC_LOG_FORMAT", "text").lower()
    if form not in _FORMATS:
        raise UsageError(f"STREAMPROC_LOG_FORMAT must be {' or '.join(_FORMATS)}, not {form!r}")
    handler = logging.StreamHandler()
    handler.setFormatter(_FORMATS[form]())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("streamproc").setLevel(level.upper())
    for name in _LIBRARIES:
        # In an outage they log every retry, and we say it once. They never get to log at debug
        # level, where they would print whole requests, passwords among them.
        library = logging.getLogger(name)
        library.setLevel(logging.INFO if level == "debug" else logging.ERROR)
        library.propagate = level == "debug"
        library.addHandler(logging.NullHandler())
