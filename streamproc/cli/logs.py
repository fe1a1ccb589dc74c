"""Logging for the commands that keep running."""

import json
import logging
import os
from datetime import UTC, datetime

from streamproc.cli.display import printable
from streamproc.cli.library_logs import hear_libraries
from streamproc.errors import UsageError

_LEVELS = ("debug", "info", "warning", "error")


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # A line break or an escape in a user's text must not forge a line, or reach the terminal.
        lines = [f"{_time(record, 'seconds')} {record.levelname:<7} {record.getMessage()}"]
        lines += [f"  {line}" for line in _traceback(self, record).splitlines()]
        return "\n".join(map(printable, lines))


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "ts": _time(record, "milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if traceback := _traceback(self, record):
            entry["exception"] = traceback
        return json.dumps(entry)


_FORMATS = {"text": _Text, "json": _Json}


def _time(record: logging.LogRecord, precision: str) -> str:
    stamp = datetime.fromtimestamp(record.created, UTC).isoformat(timespec=precision)
    return stamp.replace("+00:00", "Z")


def _traceback(formatter: logging.Formatter, record: logging.LogRecord) -> str:
    return formatter.formatException(record.exc_info) if record.exc_info else record.exc_text or ""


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
    hear_libraries(handler, everything=level == "debug")
