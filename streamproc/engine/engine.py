"""Applies events one at a time, and moves the calendar on between them."""

from collections.abc import Callable, Iterable

from streamproc.books.blotter import Blotter, Entry
from streamproc.books.book import Book, periods_ending
from streamproc.books.reservations import Reservations
from streamproc.config import DAY_MS, Config
from streamproc.engine.portfolio import Portfolio
from streamproc.engine.snapshots import Adviser, take_snapshot
from streamproc.errors import Refusal
from streamproc.limits.enforcer import Occasion
from streamproc.limits.operators import obey
from streamproc.market.history import History
from streamproc.market.market import Market
from streamproc.market.marks import slip_clock
from streamproc.messages.batch import Batch
from streamproc.messages.commands import Command, SetLimit
from streamproc.messages.events import Balance, PositionChange, Trade, format_time, root_of
from streamproc.messages.records import Cause, Misrouted, Output, Rejected, Snapshot, with_id

# `apply` returns early past this many outputs, so that one commit stays small.
OUTPUTS_AT_A_TIME = 2000
# Every loss limit starts afresh within a year, so days of silence before that leave no trace.
_DAYS_THAT_MATTER = 400

# The cause and whether it is overdue, worked out only for the few events that make a record.
LazyCause = Callable[[], tuple[Cause, bool]]


class Engine:
    """A deterministic state machine: the same events give the same records, however batched.

    `epoch` marks the records; with 0 it is the time of the first event. `history` warms the
    model. `owns` says whether the tree with a given root lives here.
    """

    def __init__(
        self,
        config: Config,
        *,
        epoch: int = 0,
        history: History | Iterable[Batch] = (),
        owns: Callable[[str], bool] = lambda root: True,
        day_snapshots: bool = False,
    ) -> None:
        self.config = config
        self.epoch = epoch
        self.market = Market(config)
        self.portfolio = Portfolio(config, self.market)
        self.blotter = Blotter(config.positions, self.portfolio.tree)
        self.reservations = Reservations()
        self.started = False
        self.version = 0
        # Records are marked `catching_up` if their cause arrived before this.
        self.overdue_before_ms = 0
        # For backtests. Called once the model has taken in a close, and before anything later, with
        # the ends of the bar and of the day. Each is None unless it has closed, with ticks in it.
        self.on_close: Callable[[int | None, int | None], None] = lambda bar_end, day_end: None
        self._history = history if isinstance(history, History) else History(config, history)
        self._owns = owns
        self._day_snapshots = day_snapshots
        self._outputs: list[Output] = []

    @property
    def books(self) -> list[Book]:
        return self.portfolio.tree.books

    @property
    def full(self) -> bool:
        return len(self._outputs) >= OUTPUTS_AT_A_TIME

    @property
    def has_outputs(self) -> bool:
        return bool(self._outputs)

    def take_outputs(self) -> list[Output]:
        outputs, self._outputs = self._outputs, []
        return outputs

    def snapshot(self, book: Book) -> Snapshot:
        return take_snapshot(self.portfolio, book, self.epoch, self.version, self.market.now)

    def apply(self, batch: Batch, start: int, stop: int) -> int:
        """Apply rows `start:stop`, or at least one of them if `full`. Returns the next row."""
        row, plain = start, batch.columns.plain.data  # a memoryview is quicker to index
        while row < stop:
            crossed: list[int] = []
            if plain[row]:
                after, crossed = self.portfolio.risk.run_ticks(batch, row, stop)
                self.version += after - row
                row = after
            if crossed:
                self.portfolio.recheck(crossed)
                self._check(self._cause_of(batch, row - 1))
            elif row < stop:
                self.version += 1
                self._apply_one(batch, row)
                row += 1
            if self._outputs and self.full:
                break
        return row

    def run_clock(self, wall_ms: int) -> None:
        """Let time pass with no event: on from the last one at wall speed, `close_grace` behind."""
        clock = self.market.clock
        idle_ms = wall_ms - int(clock["event_arrival"]) - self.config.calendar.close_grace
        self.advance_to(int(clock["event_time"]) + idle_ms)

    def advance_to(self, time_ms: int) -> None:
        """Move the clock with no event."""
        clock = self.market.clock
        if not self.started or time_ms <= self.market.now:
            return

        def cause() -> tuple[Cause, bool]:
            return Cause("clock"), False

        goes_stale = self.market.board.goes_stale_by(self.market.calendar.trading_time(time_ms))
        self.version += bool(time_ms > min(clock["bar_end"], clock["alarm"]) or goes_stale)
        self._advance(time_ms, cause)
        self._let_rates_age()
        self._check(cause)

    def resume(self) -> None:
        """Go on from loaded state, under a configuration that may have changed since."""
        if self.market.now:
            self.started = True
            self._open_configured_books()
            self.portfolio.follow_market()
            self._set_alarm()
        self._check(lambda: (Cause("configuration"), False))
        # A snapshot with the new statuses must outrank the one from before the restart.
        self.version += bool(self._outputs)

    def _apply_one(self, batch: Batch, row: int) -> None:
        for refusal in batch.refusals.get(row, ()):
            self._reject(refusal, batch.payload_text(row), batch.cause(row))
        if row in batch.changes:
            try:
                self._apply_to_book(batch, row, batch.changes[row])
            except Refusal as refusal:
                self._reject(refusal, batch.payload_text(row), batch.cause(row))
        elif batch.has_quotes(row):
            self._apply_tick(batch, row)

    def _apply_tick(self, batch: Batch, row: int) -> None:
        self._start(int(batch.columns.time[row]))
        board, ticks = self.market.board, self.market.ticks(batch)
        verdict = board.judge(batch, ticks, row)
        for refused in verdict.refused:
            self._reject(*refused)
        if verdict.accepted or verdict.suspects:
            self.portfolio.risk.fit_currencies()
            self._advance_to_event(batch, row)
            board.accept(ticks, row, verdict)
            self.portfolio.follow_market()
            self._check(self._cause_of(batch, row))

    def _apply_to_book(self, batch: Batch, row: int, message: PositionChange | Command) -> None:
        if not self._owns(root := root_of(message.book)):
            self._outputs.append(Misrouted(root, batch.payloads[row], isinstance(message, Command)))
        elif isinstance(message, PositionChange):
            self._apply_change(batch, row, message)
        else:
            self._apply_command(batch, row, message)

    def _apply_change(self, batch: Batch, row: int, change: PositionChange) -> None:
        ts, time_ms = batch.columns.ts.item(row), batch.columns.time.item(row)
        posting = self.blotter.posting(change, ts)
        if posting is None:
            return
        self.portfolio.check_room(change.book, posting.legs)
        day, cause = self.market.day, self._reach(batch, row)
        if isinstance(change, Balance) and self.market.day is not day:
            posting = self.blotter.posting(change, ts) or posting  # a forward may have settled
        effects = self.portfolio.post(change.book, posting, time_ms)
        settles = self.portfolio.due(posting.value_date) if isinstance(change, Trade) else None
        now_ms = self.market.now
        self.blotter.enter(change, Entry(0, ts, now_ms, posting.terms, False, settles, effects))
        if self.reservations.by_root:
            self.reservations.release(change.book, change.id)
        self._forget_ids(now_ms)
        self._check(cause)

    def _apply_command(self, batch: Batch, row: int, command: Command) -> None:
        ts = None if command.ts is None else int(batch.columns.ts[row])
        if self.blotter.is_repeated(command, ts):
            return
        portfolio, cause = self.portfolio, self._cause_of(batch, row)
        if ts is not None:
            self._reach(batch, row)
        self._open_configured_books()
        self._check(cause)
        if command.book not in portfolio.tree.by_name and not isinstance(command, SetLimit):
            raise Refusal("bad_command", f"there is no book {command.book!r}")
        portfolio.check_room(command.book, {})
        book = portfolio.open(command.book)
        limits, received_ms = portfolio.enforcer.limits[book.slot], int(batch.columns.arrival[row])
        readings = limits.readings(portfolio.risk.measure(book.slot), portfolio.data_faults(book))
        reading = readings.get(getattr(command, "limit", ""))
        # Before the first event there is no event time, and the command's arrival stands in.
        now_ms = self.market.now or received_ms
        # Even if it is refused: a `resume` that came too early must not work when it is repeated.
        self.blotter.enter_command(command, ts, now_ms)
        obey(command, limits, reading, self.market.now)
        occasion, previous = self._occasion(cause, now_ms), reading.threshold if reading else None
        self._outputs.append(
            portfolio.enforcer.command_record(
                book, command, previous, format_time(received_ms), occasion
            )
        )
        portfolio.touch(book)
        self._forget_ids(self.market.now)
        self._set_alarm()
        self._check(cause, now_ms)

    def _reach(self, batch: Batch, row: int) -> LazyCause:
        """Bring time up to a message that carries no quote."""
        time_ms, cause = batch.columns.time.item(row), self._cause_of(batch, row)
        arrival_ms, market = batch.columns.arrival.item(row), self.market
        if not slip_clock(
            market.marks.clock, time_ms, market.day.trading_time(time_ms), arrival_ms
        ):
            self._start(time_ms)
            self._advance_to_event(batch, row)
            self._let_rates_age()
        return cause

    def _start(self, time_ms: int) -> None:
        if self.started:
            return
        self.started, self.epoch = True, self.epoch or time_ms
        self._history.warm(self.market, time_ms)
        self._history = History(self.config)  # frees it
        self.market.start(time_ms)
        self.portfolio.risk.fit_currencies()
        self._open_configured_books()
        self.portfolio.open_session(is_daytime=time_ms > self.market.daytime_after)
        self._set_alarm()

    def _open_configured_books(self) -> None:
        for name in self.config.books:
            if self._owns(root_of(name)):
                self.portfolio.open(name)

    def _advance_to_event(self, batch: Batch, row: int) -> None:
        clock, time_ms = self.market.clock, int(batch.columns.time[row])
        if time_ms >= clock["event_time"]:
            clock["event_time"], clock["event_arrival"] = time_ms, batch.columns.arrival[row]
        self._advance(time_ms, self._cause_of(batch, row))

    def _advance(self, time_ms: int, cause: LazyCause) -> None:
        """Move the clock, closing the bar and the days that end before `time_ms`."""
        market = self.market
        if time_ms <= market.now:
            return
        market.set_clock(time_ms)
        if time_ms > market.clock["bar_end"]:
            self._close_bar(cause)
        if time_ms > market.clock["alarm"]:
            self._ring_alarm(cause)

    def _close_bar(self, cause: LazyCause) -> None:
        market = self.market
        bar_end = int(market.clock["bar_end"]) if market.clock["bar_ticked"] else None
        market.close_bar()
        if market.now <= market.day.end_ms:
            self.on_close(bar_end, None)
        else:
            ticked = market.day_ticked
            market.close_day()
            self.portfolio.relearn()
            self.portfolio.hold_over_period_limits()
            self.portfolio.risk.score_day(ticked=ticked)
            self.on_close(bar_end, market.day.end_ms if ticked else None)
            while market.now > market.day.end_ms:
                self._turn_day(cause)
            self._set_alarm()
        market.open_bar()
        self.portfolio.recheck(self.portfolio.risk.remeasure_all())
        self._check(cause)

    def _set_alarm(self) -> None:
        """For the next time at which a raise ends, or the night does."""
        portfolio = self.portfolio
        raises = (
            each for limits in portfolio.enforcer.limits for each in limits.standing.raises.values()
        )
        night_ends = self.market.day.end_ms if portfolio.is_daytime else self.market.daytime_after
        self.market.clock["alarm"] = min([night_ends, *(each.until_ms or 0 for each in raises)])

    def _ring_alarm(self, cause: LazyCause) -> None:
        portfolio, now_ms = self.portfolio, self.market.now
        if now_ms > self.market.daytime_after and not portfolio.is_daytime:
            portfolio.open_session(is_daytime=True)
        for limits in portfolio.enforcer.limits:
            for name, raised in list(limits.standing.raises.items()):
                if (raised.until_ms or 0) < now_ms:
                    del limits.standing.raises[name]
                    portfolio.touch(limits.book)
        self._set_alarm()
        self._check(cause)

    def _turn_day(self, cause: LazyCause) -> None:
        self._check(cause)
        market, ended = self.market, self.market.day
        opening = market.calendar.day_after(ended)
        if self._day_snapshots:
            self._outputs += [
                take_snapshot(self.portfolio, book, self.epoch, self.version, ended.end_ms)
                for book in sorted(self.books, key=lambda each: each.name)
            ]
        elif market.now - ended.end_ms > 2 * _DAYS_THAT_MATTER * DAY_MS:
            opening = market.calendar.day_of(market.now - _DAYS_THAT_MATTER * DAY_MS)
        self._forget_ids(ended.end_ms)
        self.portfolio.open_periods(periods_ending(ended.date, opening.date), opening.date)
        market.day = opening
        self.portfolio.open_session(is_daytime=False)
        self.portfolio.roll_forwards()
        self.blotter.settle(opening.date, opening.after_ms)

    def _let_rates_age(self) -> None:
        if self.market.clock["trading_now"] > self.market.clock["fresh_until"]:
            self.portfolio.follow_market()

    def _forget_ids(self, now_ms: int) -> None:
        self.portfolio.unsaved.update(self.blotter.forget(now_ms))

    def _check(self, cause: LazyCause, time_ms: int | None = None) -> None:
        moves = self.portfolio.check() if self.portfolio.unchecked else None
        if not moves:
            return
        occasion = self._occasion(cause, time_ms or self.market.now)
        records = self.portfolio.enforcer.report(moves, occasion, Adviser(self.portfolio))
        self.portfolio.unsaved.update(self.portfolio.tree.by_name[each.book] for each in records)
        self._outputs += records

    def _occasion(self, cause: LazyCause, time_ms: int) -> Occasion:
        why, catching_up = cause()
        return Occasion(self.epoch, format_time(time_ms), catching_up, why)

    def _cause_of(self, batch: Batch, row: int) -> LazyCause:
        return lambda: (batch.cause(row), bool(batch.columns.arrival[row] < self.overdue_before_ms))

    def _reject(self, refusal: Refusal, payload: str, cause: Cause) -> None:
        rejected = Rejected("", refusal.reason, refusal.detail, payload, cause)
        self._outputs.append(with_id(rejected, self.epoch))
