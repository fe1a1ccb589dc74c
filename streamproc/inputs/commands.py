"""Checks an operator's command before it reaches a book."""

from streamproc.errors import Refusal
from streamproc.limits.registry import KINDS, find_kind
from streamproc.messages.commands import Command, LimitCommand
from streamproc.messages.fields import check_book_name


def normalise_command(command: Command) -> None:
    """Put a command's limit in its one spelling, or refuse the command."""
    check_book_name(command.book)
    if not (command.by.strip() and command.reason.strip()):
        raise Refusal("malformed", "`by` and `reason` must say who and why")
    if not isinstance(command, LimitCommand):
        return
    kind = find_kind(command.limit)
    if kind is None:
        *some, last = filter(None, (known.example() for known in KINDS))
        examples = f"such as {', '.join(some)} or {last}"
        raise Refusal("malformed", f"`limit` is {command.limit[:40]!r}, not a limit {examples}")
    kind.normalise_command(command)
