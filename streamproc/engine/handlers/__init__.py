"""What the engine does with each type of message."""

from collections.abc import Callable
from typing import Any

from streamproc.engine.handlers.commands import handle_command
from streamproc.engine.handlers.position_changes import handle_balance, handle_cancel, handle_deal
from streamproc.engine.handlers.ticks import handle_tick
from streamproc.engine.records import report_refusal, review_and_report
from streamproc.engine.state import EngineState, Message
from streamproc.errors import Refusal
from streamproc.messages.changes import Balance, Cancel, PositionChange
from streamproc.messages.commands import Command
from streamproc.messages.fields import root_of
from streamproc.messages.records import Misrouted

# Any other position change books an instrument, and goes to `handle_deal`.
_POSITION_HANDLERS: dict[type, Callable[[EngineState, Message, Any], None]] = {
    Balance: handle_balance,
    Cancel: handle_cancel,
}


def handle(state: EngineState, message: Message) -> None:
    """Apply one message that the compiled loop has left to Python, and report what it changes."""
    batch, row = message.batch, message.row
    for refusal in batch.refusals.get(row, ()):
        report_refusal(state, refusal, batch.payload_text(row), batch.cause(row))
    if row in batch.changes:
        try:
            _handle_for_book(state, message, batch.changes[row])
        except Refusal as refusal:
            report_refusal(state, refusal, batch.payload_text(row), batch.cause(row))
    elif batch.has_quotes(row):
        handle_tick(state, message)
    # Even a refused message may have moved the clock.
    review_and_report(state, message)


def _handle_for_book(
    state: EngineState, message: Message, content: PositionChange | Command
) -> None:
    root = root_of(content.book)
    if not state.owns(root):
        payload = message.batch.payloads[message.row]
        state.outputs.append(Misrouted(root, payload, isinstance(content, Command)))
    elif isinstance(content, PositionChange):
        _POSITION_HANDLERS.get(type(content), handle_deal)(state, message, content)
    else:
        handle_command(state, message, content)
