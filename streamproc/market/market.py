"""The market through time: the clock, bars and days, and the model that they feed."""

import math
from collections.abc import Mapping
from copy import copy, deepcopy
from datetime import date
from weakref import WeakKeyDictionary

import numpy as np

from streamproc.arrays import Flags, Floats, Integers
from streamproc.config import DAY_MS, Config
from streamproc.market.calendar import Calendar
from streamproc.market.covariance import Ewma
from streamproc.market.estimators import Bar, RecentBars
from streamproc.market.interest import discount
from streamproc.market.rates import RateBoard
from streamproc.market.scenarios import Scenario, Scenarios
from streamproc.messages.batch import Batch
from streamproc.messages.doubts import Doubt
from streamproc.screen.marks import Marks, Ticks, fill_trading_times, reprice_all

# A day's return is exponentiated; this bound, a factor of 5e21, keeps that finite.
MAX_LOG_RETURN = 50.0


class Market:
    """The rates now, the clock, and the model of how rates move.

    A bar is the span over which one return is taken. The open bar is the one that holds the clock.
    """

    def __init__(self, config: Config) -> None:
        self.calendar = Calendar(config.calendar)
        self.board = RateBoard(config.reporting_currency, config.rates)
        self.ewma = Ewma(config.model)
        self.bars = RecentBars(config.model)
        self.scenarios = Scenarios(config.model.scenario_days)
        self.clock = self.board.marks.clock[0]
        self._now: Integers = self.board.marks.clock["now"]  # a view, and quicker to read
        self.day = self.calendar.day_of(0)
        # In trading time, the ends of the last bar and the last day that had a tick; or 0.
        self.bar_closed = self.day_closed = 0
        self.day_ticked = False
        # Counts changes to what is costly to save, so that it is saved only then.
        self.model_version = 0
        # What is in doubt in the market, each with the slots of the currencies that it concerns.
        # It is replaced and never changed in place, so that the engine can see when it differs.
        self.doubts: Mapping[Doubt, frozenset[int]] = {}
        self._bar_ms, self._daytime_ms = config.model.bar, config.calendar.daytime
        self._interest = config.interest
        self._estimator = config.model.covariance
        self._ticks: WeakKeyDictionary[Batch, Ticks] = WeakKeyDictionary()
        # The covariance's lower triangle, and what was warming up, as this day opened.
        self.forecast: tuple[Floats, Flags]
        self.publish_model()
        self._note_forecast()

    @property
    def marks(self) -> Marks:
        """The arrays that compiled code reads."""
        return self.board.marks

    @property
    def now(self) -> int:
        """Event time in milliseconds, or 0 before the first event."""
        return self._now.item()

    @property
    def daytime_after(self) -> int:
        """The last instant of this trading day's night."""
        return self.day.end_ms - self._daytime_ms

    def discount(self, currency: str, due: date | None) -> float:
        """Return what one unit of a currency, due on that date, is worth in that currency today."""
        return discount(self._interest, currency, due, self.day.date)

    def shocked(self, ratios: Floats) -> "Market":
        """Return the market as it would be if one tick multiplied each rate by its ratio.

        The result shares all else with this market, so it is only for valuing books.
        """
        currencies = self.marks.currencies.copy()
        currencies["rate"] *= ratios
        has_return = currencies["bar_open"] > 0
        currencies["bar_return"] += np.log(ratios) * has_return
        shocked = copy(self)
        shocked.board = copy(self.board)
        shocked.board.marks = self.marks._replace(currencies=currencies)
        shocked.board.rates = currencies["rate"]
        return shocked

    def ticks(self, batch: Batch) -> Ticks:
        """Return a batch with its trading times and its pairs' slots in this market."""
        ticks = self._ticks.get(batch)
        if ticks is None:
            slots = [self.board.pair_slots.get(pair, -1) for pair in batch.pairs]
            times = batch.columns.time
            _date, after_ms, end_ms, start_ms = self.day
            trading_times = np.empty_like(times)
            if not fill_trading_times(times, after_ms, end_ms, start_ms, trading_times):
                trading_times = self.calendar.trading_times(times)
            ticks = Ticks(batch.columns, trading_times, np.array(slots, dtype=np.int64))
            self._ticks[batch] = ticks
        return ticks

    def copy_model(self, warmed: "Market") -> None:
        """Take over another market's model, but none of its prices, before the start."""
        for currency in warmed.board.currencies[1:]:
            self.board.add_currency(currency)
        model = warmed.ewma, warmed.bars, warmed.scenarios, warmed.forecast
        self.ewma, self.bars, self.scenarios, self.forecast = deepcopy(model)
        self.publish_model()

    def start(self, time_ms: int) -> None:
        """Open the first day."""
        self.set_clock(time_ms)
        self.day = self.calendar.day_of(time_ms)
        self.open_bar()

    def set_clock(self, time_ms: int) -> None:
        """Set event time. The caller closes the bar and the day, if they have ended."""
        self.clock["now"] = time_ms
        self.clock["trading_now"] = self.calendar.trading_time(time_ms)

    def open_bar(self) -> None:
        """Open the bar that holds the clock."""
        self.clock["bar_end"] = end = self.day.bar_end(self.now, self._bar_ms)
        weights = self.ewma.bar_weights(self._span_to(end))
        self.clock["bar_decay"], self.clock["bar_gain"] = weights

    def close_bar(self) -> None:
        """Feed the open bar to the covariance. A bar with no tick is skipped."""
        if not self.clock["bar_ticked"]:
            return
        self.add_new_currencies()
        currencies, end = self.marks.currencies, int(self.clock["bar_end"])
        if self.bar_closed:  # the first close ends no return, and must not age the history
            has_return = currencies["bar_open"] > 0
            returns, span_ms = currencies["bar_return"], self._span_to(end)
            # Under every estimator, since it also knows each currency's age.
            self.ewma.update(returns, has_return, span_ms)
            if self._estimator != "ewma":
                returns = np.where(has_return, returns, np.nan)
                self.bars.extend([Bar(returns, self.day.trading_time(end), span_ms)])
        currencies["bar_open"] = currencies["rate"]
        currencies["bar_return"] = 0
        self.bar_closed = self.day.trading_time(end)
        self.clock["bar_ticked"], self.day_ticked = False, True
        self.publish_model()

    def close_day(self) -> None:
        """Keep the day as a scenario, if it had ticks and there was a close before it."""
        if not self.day_ticked:
            return
        currencies, closed = self.marks.currencies, self.day.trading_time(self.day.end_ms)
        if self.day_closed:
            covariance, warming_up = self.forecast
            known = currencies[: len(warming_up)]
            has_return = known["day_open"] > 0
            returns = np.zeros(len(known))
            returns[has_return] = np.log(known["rate"][has_return] / known["day_open"][has_return])
            returns /= math.sqrt((closed - self.day_closed) / DAY_MS)
            returns = returns.clip(-MAX_LOG_RETURN, MAX_LOG_RETURN)
            self.scenarios.add(Scenario(returns, has_return, warming_up, covariance))
        currencies["day_open"] = currencies["rate"]
        self.day_closed, self.day_ticked = closed, False
        if self._estimator != "ewma":
            self.bars.close_day()
            self.publish_model()
        self._note_forecast()
        self.marks.pairs["closes"] += 1
        reprice_all(self.marks)  # some pairs may now be dormant

    def add_new_currencies(self) -> None:
        """Give currencies that the board has met their place in the model."""
        if len(self.marks.covariance) < len(self.board.currencies):
            self.publish_model()

    def publish_model(self) -> None:
        """Hand the covariance to the compiled loop."""
        if len(self.ewma.weights) < len(self.board.currencies):
            self.ewma.grow(len(self.board.currencies))
        if self._estimator == "ewma":
            covariance, self.warming_up = self.ewma.matrix(), self.ewma.warming_up()
        else:
            covariance, self.warming_up = self.bars.estimate(self.ewma.warming_up())
        self.board.marks = self.marks._replace(covariance=covariance)
        self.marks.currencies["volatility"] = np.sqrt(covariance.diagonal())
        self.model_version += 1

    def _note_forecast(self) -> None:
        covariance = self.marks.covariance
        self.forecast = covariance[np.tri(len(covariance), dtype=np.bool_)], self.warming_up
        self.model_version += 1

    def _span_to(self, bar_end: int) -> int:
        span_ms = self.day.trading_time(bar_end) - self.bar_closed
        # The span is empty only in the first bar after the configured bar has changed.
        return span_ms if self.bar_closed and span_ms > 0 else self._bar_ms
