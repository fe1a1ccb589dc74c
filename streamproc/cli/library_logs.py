"""Chooses what reaches the log of all that the libraries say."""

import logging
import time
import traceback
from collections import Counter

from streamproc.cli.secrets import without_secrets
from streamproc.errors import one_line

# Faust's services log under the module that subclasses them.
_LIBRARIES = (
    "aiohttp",
    "aiokafka",
    "asyncio",
    "faust",
    "mode",
    "streamproc.runtime.kafka.faust_app",
)
# The classes of errors that mean a server is away. They are named, to save importing them.
_OUTAGES = {"OSError", "KafkaError", "KafkaFailure", "RedisError"}
_AGAIN_AFTER_S = 60


def hear_libraries(log: logging.Handler, *, everything: bool) -> None:
    """Pass the libraries' errors on to `log`, or else `everything` from their info level up."""
    handler = _Libraries(log, everything)
    for name in _LIBRARIES:
        library = logging.getLogger(name)
        # They never get to log at debug level, where they would print whole requests.
        library.setLevel(logging.INFO if everything else logging.ERROR)
        library.propagate = False
        library.handlers = [handler]


class _Libraries(logging.Handler):
    """Passes records on without their secrets, and each kind of them at most once a minute.

    An unexpected exception keeps its traceback. An outage or a malformed request is one warning.
    """

    def __init__(self, log: logging.Handler, everything: bool) -> None:
        super().__init__()
        self._log = log
        self._everything = everything
        self._logged_s: dict[object, float] = {}
        self._left_out: Counter[object] = Counter()

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        classes = {each.__name__ for each in type(error).__mro__}
        is_expected = error is None or bool(classes & _OUTAGES)
        # The group's keeper hears these too, and reports them as its own failures.
        if is_expected and record.name.startswith("aiokafka") and not self._everything:
            return
        kind, now_s = _kind_of(record, error), time.monotonic()
        is_repeat = kind in self._logged_s and now_s - self._logged_s[kind] < _AGAIN_AFTER_S
        if is_repeat and not self._everything:
            self._left_out[kind] += 1
            return
        self._logged_s[kind] = now_s

        message, level, trace = _message_of(record), record.levelno, None
        if "HttpProcessingError" in classes:
            # Its text quotes the request, which may hold a token that is not one of ours.
            message, level = f"{message}: malformed HTTP ({type(error).__name__})", logging.WARNING
        elif error and is_expected and not self._everything:
            first_line = message.partition("\n")[0]
            message, level = f"{first_line}: {one_line(error)}", logging.WARNING
        elif error:
            trace = without_secrets("".join(traceback.format_exception(error)).rstrip())
        if left_out := self._left_out.pop(kind, 0):
            message = f"{message} (and {left_out:,} more like it since the last that was logged)"
        passed_on = logging.LogRecord(record.name, level, "", 0, without_secrets(message), (), None)
        passed_on.exc_text = trace
        self._log.handle(passed_on)


def _kind_of(record: logging.LogRecord, error: BaseException | None) -> object:
    """Return what repeats of a record have in common: where it was logged, and what was raised."""
    frames = traceback.walk_tb(error.__traceback__) if error else ()
    places = tuple((frame.f_code.co_filename, line) for frame, line in frames)
    return record.pathname, record.lineno, type(error), places


def _message_of(record: logging.LogRecord) -> str:
    try:
        return record.getMessage()
    except (TypeError, ValueError):  # its arguments do not fit its format
        return str(record.msg)
