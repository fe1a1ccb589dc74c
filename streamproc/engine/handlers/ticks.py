"""Ticks that are not routine: a new pair, a jump, a late quote, or one that closes a bar."""

from streamproc.engine import clock
from streamproc.engine.records import report_refusal
from streamproc.engine.state import EngineState, Message


def handle_tick(state: EngineState, message: Message) -> None:
    """Refuse a tick's bad quotes, and move the market to the rest."""
    batch, row = message.batch, message.row
    clock.start(state, message.time_ms)
    board, ticks = state.market.board, state.market.ticks(batch)
    ruling = board.receive(batch, ticks, row)
    for refused in ruling.refused:
        report_refusal(state, refused.refusal, refused.payload, refused.cause)
    if ruling.changes_board:
        state.portfolio.add_new_currencies()
        # A bar that ends before this tick closes at the old rates.
        clock.advance_to_message(state, message)
        board.accept(ticks, row, ruling)
        clock.follow_market(state)
