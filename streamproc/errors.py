"""The failures that are expected in operation. Anything else is a bug, and crashes."""

from typing import Literal

import msgspec

# msgspec recurses into nested values, and leaves bad UTF-8 in a string to Python.
DECODE_ERRORS = (msgspec.DecodeError, RecursionError, UnicodeDecodeError)

Reason = Literal[
    "malformed",
    "too_large",
    "bad_price",
    "crossed_quote",
    "out_of_order",
    "future_timestamp",
    "unconfirmed_jump",
    "id_conflict",
    "unknown_trade",
    "too_old",
    "bad_command",
]


def one_line(error: BaseException) -> str:
    """Return an error's message as one short line, or its type if it has no message."""
    return " ".join(str(error).split())[:300].rstrip(".") or type(error).__name__


class UsageError(Exception):
    """A bad call, configuration or file. The command prints it and exits 2."""


class ServiceError(Exception):
    """Kafka, Redis or a server is out of reach or unfit. The command prints it and exits 1."""


class Refusal(Exception):
    """One message, or one quote in it, is refused. It goes to dead-letters."""

    def __init__(self, reason: Reason, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason
        self.detail = detail
