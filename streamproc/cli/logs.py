"""Logging for the commands that keep running."""

import logging
import os
import time

from streamproc.errors import UsageError

# Faust's services log under the module that subclasses them.
_LIBRARIES = ("aiohttp", "aiokafka", "asyncio", "faust", "mode", "streamproc.runtime.faust_app")
_LEVELS = ("debug", "info", "warning", "error")


def start_logging(default_level: str = "info") -> None:
    level = os.environ.get("STREAMPROC_LOG_LEVEL", default_level).lower()
    if level not in _LEVELS:
        raise UsageError(f"STREAMPROC_LOG_LEVEL must be one of {', '.join(_LEVELS)}")
    formatter = logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger("streamproc").setLevel(level.upper())
    for name in _LIBRARIES:
        # In an outage they log every retry, and we say it once. They never get to log at debug
        # level, where they would print whole requests, passwords among them.
        library = logging.getLogger(name)
        library.setLevel(logging.INFO if level == "debug" else logging.ERROR)
        library.propagate = level == "debug"
        library.addHandler(logging.NullHandler())
