"""Operators' commands. What each one does to the limits is in `streamproc.limits.commands`."""

from collections.abc import Iterator

from streamproc.books.blotter import Entry, command_key
from streamproc.books.terms import Digest
from streamproc.engine import clock
from streamproc.engine.book import Book
from streamproc.engine.handlers.accept import accept_doubts
from streamproc.engine.records import report_command, review_and_report
from streamproc.engine.state import EngineState, Message
from streamproc.errors import Refusal
from streamproc.inputs.currency_names import describe_unpriced
from streamproc.limits.commands import NO_BOOK, UNKNOWN_BOOK, Target, apply_command, describe_raise
from streamproc.limits.registry import kind_of
from streamproc.messages.commands import Accept, Command, LimitCommand, RaiseLimit, SetLimit


def handle_command(state: EngineState, message: Message, command: Command) -> None:
    """Carry out a command once, put it in the audit trail, and review its book."""
    portfolio = state.portfolio
    key, digest = command_key(command), Digest.of_command(command)
    ts = None if command.ts is None else message.ts
    if state.blotter.is_repeat(key, digest, ts, state.forgotten_ms(command.book)):
        return
    if ts is not None:
        clock.advance_for_change(state, message)
    # A command can come before the first event, which would have opened these.
    clock.open_configured_books(state)
    review_and_report(state, message)

    book = _book_for(state, command)
    reading = None
    if isinstance(command, LimitCommand):
        reading = book.limits.report(portfolio.view(book)).get(command.limit)
    # Before the first event there is no event time, and the command's arrival stands in.
    time_ms = state.market.now or message.arrival_ms
    # Even if it is refused: a `resume` that came too early must not work when it is repeated.
    state.blotter.enter(key, Entry(digest, -1 if ts is None else ts, time_ms))
    if isinstance(command, Accept):
        accept_doubts(state, book, command.about)
    else:
        apply_command(command, Target(book.limits, reading, state.market.now))

    previous_threshold = reading.threshold if reading else None
    warnings = list(filter(None, _warnings(state, book, command, previous_threshold)))
    report_command(state, book, command, previous_threshold, warnings, message, time_ms)
    portfolio.touch(book)
    state.forget_old_ids(state.market.now)
    clock.set_alarm(state)
    review_and_report(state, message, time_ms)


def _warnings(
    state: EngineState, book: Book, command: Command, previous_threshold: float | None
) -> Iterator[str | None]:
    """Yield the reasons why a command that has been carried out may not do what was meant.

    They name no other book, since which books an engine has depends on its partition.
    """
    if isinstance(command, SetLimit):
        if book.limits.configured is None and not book.ledger.total.balances:
            yield UNKNOWN_BOOK
        if currency := kind_of(command.limit).currency_of(command.limit):
            priced = {state.config.reporting_currency, *state.market.board.links}
            yield describe_unpriced(currency, priced)
    elif isinstance(command, RaiseLimit):
        assert previous_threshold is not None
        reading = book.limits.report(state.portfolio.view(book))[command.limit]
        yield describe_raise(command, previous_threshold, reading.threshold)


def _book_for(state: EngineState, command: Command) -> Book:
    """Return the command's book. Only setting a limit may open a new one."""
    if command.book not in state.portfolio.by_name and not isinstance(command, SetLimit):
        raise Refusal("bad_command", f"{NO_BOOK} {command.book!r}")
    state.portfolio.check_room(command.book, ())
    return state.portfolio.open(command.book)
