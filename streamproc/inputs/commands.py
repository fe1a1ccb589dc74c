"""Checks an operator's command before it reaches a book."""

import re

from streamproc.errors import Refusal
from streamproc.messages.commands import Acknowledge, Command, Halt, Resume, SetLimit
from streamproc.messages.currencies import parse_currency
from streamproc.messages.events import check_book_name

_LIMIT = re.compile(r"c?var|data|loss_(day|week|month|half_year|year|session)|position:.+")


def check_command(command: Command) -> None:
    """Check a command, and put its limit in its one spelling."""
    check_book_name(command.book)
    if not (command.by.strip() and command.reason.strip()):
        raise Refusal("malformed", "`by` and `reason` must say who and why")
    if isinstance(command, Halt | Resume):
        return
    if not _LIMIT.fullmatch(command.limit):
        examples = "such as var, cvar, loss_day or position:USD"
        raise Refusal("malformed", f"`limit` is {command.limit[:40]!r}, not a limit {examples}")
    if currency := command.limit.partition(":")[2]:
        command.limit = f"position:{parse_currency(currency)}"
    if command.limit == "data" and not isinstance(command, Acknowledge):
        raise Refusal("malformed", "`limit` data follows the rates, and can only be acknowledged")
    if command.limit == "loss_session" and isinstance(command, SetLimit):
        raise Refusal("malformed", "`limit` loss_session follows loss_day: set that, or raise this")
