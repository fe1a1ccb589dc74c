"""What operators' commands do to a book's limits."""

from streamproc.errors import Refusal
from streamproc.limits.book_limits import BookLimits, Override
from streamproc.messages.commands import (
    Acknowledge,
    ClearLimit,
    Command,
    Halt,
    RaiseLimit,
    Resume,
    SetLimit,
)
from streamproc.messages.events import milliseconds
from streamproc.messages.records import LimitReading

_LATEST_MS = 7_258_118_400_000  # the year 2200


def obey(command: Command, limits: BookLimits, reading: LimitReading | None, now_ms: int) -> None:
    """`reading` is of the limit that the command names, if the book has it."""
    standing = limits.standing
    if isinstance(command, Halt | Resume):
        if isinstance(command, Resume) and not standing.halted:
            raise Refusal("bad_command", "the book is not halted, though an ancestor may be")
        standing.halted = isinstance(command, Halt)
        return
    name = command.limit
    if isinstance(command, SetLimit):
        standing.overrides[name] = Override(command.threshold, command.by)
        standing.raises.pop(name, None)  # or it would hide a cut
    elif isinstance(command, ClearLimit):
        if not any([standing.overrides.pop(name, None), standing.raises.pop(name, None)]):
            raise Refusal("bad_command", f"no command has set or raised {name}")
    elif reading is None:
        raise Refusal("bad_command", f"the book has no {name} limit")
    elif isinstance(command, RaiseLimit):
        until_ms = milliseconds(command.until)
        if not now_ms < until_ms < _LATEST_MS:
            raise Refusal("bad_command", "`until` must be still to come, and before the year 2200")
        if command.threshold <= reading.threshold and name not in standing.raises:
            raise Refusal("bad_command", f"`threshold` is not above {reading.threshold:.2f}")
        standing.raises[name] = Override(command.threshold, command.by, until_ms)
    elif reading.status == "ok":
        raise Refusal("bad_command", f"{name} is ok")
    elif isinstance(command, Acknowledge):
        standing.acknowledged_by[name] = command.by
    else:
        limits.to_reset.add(name)
    limits.configure(limits.configured)
