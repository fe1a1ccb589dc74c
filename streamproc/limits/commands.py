"""What each of the operators' commands does to a book's limits."""

import difflib
from collections.abc import Callable
from typing import Any, NamedTuple

from streamproc.errors import Refusal
from streamproc.limits.book_limits import BookLimits
from streamproc.limits.registry import kind_of
from streamproc.limits.state import Override
from streamproc.messages.commands import (
    Acknowledge,
    ClearLimit,
    Command,
    Halt,
    LimitCommand,
    RaiseLimit,
    Reset,
    Resume,
    SetLimit,
)
from streamproc.messages.currencies import parse_currency, unit_of
from streamproc.messages.records import LimitReading
from streamproc.messages.times import milliseconds

# `streamproc limits` knows these two by their words, and adds the nearest book's name.
NO_BOOK = "there is no book"
UNKNOWN_BOOK = "This book has no positions and no table in the configuration, so check its name"

_LATEST_MS = 7_258_118_400_000  # the year 2200


class Target(NamedTuple):
    """What a command acts on."""

    limits: BookLimits
    # Where the limit that the command names stood before it, if the book has that limit.
    reading: LimitReading | None
    now_ms: int


def apply_command(command: Command, target: Target) -> None:
    """Carry out a command, or refuse it and change nothing."""
    _HANDLERS[type(command)](command, target)
    if isinstance(command, LimitCommand):
        target.limits.configure(target.limits.configured)


def describe_raise(command: RaiseLimit, before: float, after: float) -> str | None:
    """Say what a raise has done to the threshold in force, if it has replaced a higher raise."""
    if after > command.threshold:
        return (
            f"A raise to {command.threshold:,.0f} has no effect, since the limit is {after:,.0f} "
            "without it. It has ended the earlier raise"
        )
    if after < before:
        return (
            "This has no effect as a raise: it replaces the earlier one, and so lowers the limit "
            f"from {before:,.0f} to {after:,.0f}"
        )
    return None


def _set_limit(command: SetLimit, target: Target) -> None:
    if target.reading is None and (named := kind_of(command.limit).currency_of(command.limit)):
        currency, per_whole = unit_of(parse_currency(named))
        if per_whole > 1:
            detail = f"books hold {currency}, and not its hundredths: set the limit on {currency}"
            raise Refusal("bad_command", detail)
    state = target.limits.state
    state.overrides[command.limit] = Override(command.threshold, command.by)
    state.raises.pop(command.limit, None)  # or it would hide a cut


def _raise_limit(command: RaiseLimit, target: Target) -> None:
    threshold = _reading(command, target).threshold
    raises = target.limits.state.raises
    until_ms = milliseconds(command.until)
    if not target.now_ms < until_ms < _LATEST_MS:
        raise Refusal("bad_command", "`until` must be still to come, and before the year 2200")
    if command.threshold <= threshold and command.limit not in raises:
        detail = f"`threshold` is not above {threshold:.2f}, the limit in force"
        raise Refusal("bad_command", f"{detail}, so the raise has no effect")
    raises[command.limit] = Override(command.threshold, command.by, until_ms)


def _clear_limit(command: ClearLimit, target: Target) -> None:
    state = target.limits.state
    override = state.overrides.pop(command.limit, None)
    raised = state.raises.pop(command.limit, None)
    if not (override or raised):
        raise Refusal("bad_command", f"no command has set or raised {command.limit}")


def _acknowledge(command: Acknowledge, target: Target) -> None:
    _refuse_if_ok(command, target)
    target.limits.state.acknowledged_by[command.limit] = command.by


def _reset(command: Reset, target: Target) -> None:
    _refuse_if_ok(command, target)
    target.limits.reset(command.limit)


def _halt(command: Halt, target: Target) -> None:
    target.limits.state.halted = True


def _resume(command: Resume, target: Target) -> None:
    if not target.limits.state.halted:
        raise Refusal("bad_command", "the book is not halted, though an ancestor may be")
    target.limits.state.halted = False


def _reading(command: LimitCommand, target: Target) -> LimitReading:
    if target.reading is None:
        nearest = difflib.get_close_matches(command.limit, target.limits.by_name, n=1)
        question = f". Did you mean {nearest[0]}?" if nearest else ""
        raise Refusal("bad_command", f"the book has no {command.limit} limit{question}")
    return target.reading


def _refuse_if_ok(command: LimitCommand, target: Target) -> None:
    if _reading(command, target).status == "ok":
        raise Refusal("bad_command", f"{command.limit} is ok")


_HANDLERS: dict[type[Command], Callable[[Any, Target], None]] = {
    SetLimit: _set_limit,
    RaiseLimit: _raise_limit,
    ClearLimit: _clear_limit,
    Acknowledge: _acknowledge,
    Reset: _reset,
    Halt: _halt,
    Resume: _resume,
}
