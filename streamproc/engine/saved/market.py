"""Copies the market and the model to and from their stored form."""

import numpy as np

from streamproc.config import Config
from streamproc.engine.saved.format import (
    SavedBar,
    SavedDay,
    SavedMarket,
    SavedModel,
    SavedSettings,
    SavedSuspect,
    pack_floats,
    unpack_floats,
)
from streamproc.engine.state import EngineState
from streamproc.errors import UsageError
from streamproc.market.chains import Link
from streamproc.market.estimators import Bar
from streamproc.market.market import Market
from streamproc.market.rates import Suspect
from streamproc.market.scenarios import Scenario
from streamproc.messages.currencies import CurrencyPair

# The stored name of each column, and its name in the live arrays.
_CLOCK = {
    "now": "now",
    "event_time": "event_time",
    "event_arrival": "event_arrival",
    "bar_ticked": "bar_ticked",
}
_PAIRS = {
    "mid": "mid",
    "spread": "spread",
    "time": "time",
    "trading_time": "trading_time",
    "closes": "closes",
}
_CURRENCIES = {"bar_open": "bar_open", "day_open": "day_open"}


def save_market(state: EngineState) -> SavedMarket:
    """Return the clock, the quotes and the chains, with the engine's own counters."""
    market, board, marks = state.market, state.market.board, state.market.marks
    return SavedMarket(
        basis=_settings_of(state.config),
        epoch=state.epoch,
        version=state.version,
        scenario_days=state.config.model.scenario_days,
        clock={stored: int(market.clock[live]) for stored, live in _CLOCK.items()},
        bar_closed=market.bar_closed,
        day_closed=market.day_closed,
        day_ticked=market.day_ticked,
        currencies=board.currencies,
        currency_columns={
            stored: marks.currencies[live].tolist() for stored, live in _CURRENCIES.items()
        },
        pairs=[(pair.base, pair.counter) for pair in board.pairs],
        pair_columns={stored: marks.pairs[live].tolist() for stored, live in _PAIRS.items()},
        links={currency: (link.parent, link.pair) for currency, link in board.links.items()},
        suspects={
            slot: SavedSuspect(jump.mid, jump.ts, jump.time, jump.payload, jump.cause)
            for slot, jump in board.suspects.items()
        },
    )


def save_model(market: Market) -> SavedModel:
    """Return the covariance."""
    forecast, warming_up = market.forecast
    return SavedModel(
        sums=pack_floats(market.ewma.sums),
        weights=pack_floats(market.ewma.weights),
        ages_ms=market.ewma.ages_ms.tolist(),
        forecast=pack_floats(forecast),
        forecast_warming_up=warming_up.tolist(),
        bars_closed_until=market.bars.closed_until,
    )


def save_bar(bar: Bar) -> SavedBar:
    """Return one bar."""
    return SavedBar(pack_floats(bar.returns), bar.end_ms, bar.span_ms)


def save_day(day: Scenario) -> SavedDay:
    """Return one scenario."""
    return SavedDay(
        returns=pack_floats(day.returns),
        has_return=day.has_return.tolist(),
        warming_up=day.warming_up.tolist(),
        covariance=pack_floats(day.covariance),
    )


def check_settings(stored: SavedSettings, config: Config) -> None:
    """Raise UsageError if the state was written in other terms than the configuration's."""
    configured = _settings_of(config)
    for setting in SavedSettings.__struct_fields__:
        was, now = getattr(stored, setting), getattr(configured, setting)
        if was != now:
            raise UsageError(
                f'the stored state has {setting} = "{was}", but the configuration has "{now}". '
                "Change it back; or start afresh, with `streamproc state rebuild` on Kafka and "
                "with a new data folder for serve"
            )


def load_market(
    market: Market,
    saved: SavedMarket,
    model: SavedModel,
    bars: dict[int, SavedBar],
    days: dict[int, SavedDay],
) -> None:
    """Put a new market in the stored state. `bars` and `days` are by their numbers."""
    _load_bars(market, bars, model.bars_closed_until)
    _load_board(market, saved)
    _load_model(market, model)
    for stored, live in _CLOCK.items():
        market.clock[live] = saved.clock[stored]
    market.bar_closed, market.day_closed = saved.bar_closed, saved.day_closed
    market.day_ticked = saved.day_ticked
    if market.now:
        market.start(market.now)
        market.board.refresh()
    for number, day in sorted(days.items()):
        scenario = Scenario(
            returns=unpack_floats(day.returns),
            has_return=np.array(day.has_return),
            warming_up=np.array(day.warming_up),
            covariance=unpack_floats(day.covariance),
        )
        market.scenarios.add(scenario, number)


def _settings_of(config: Config) -> SavedSettings:
    calendar = config.calendar
    return SavedSettings(config.reporting_currency, calendar.day_ends, calendar.timezone)


def _load_bars(market: Market, bars: dict[int, SavedBar], closed_until: int) -> None:
    first = min(bars, default=closed_until)
    market.bars.numbers = range(first, first)
    market.bars.closed_until = closed_until
    in_order = [bars[number] for number in range(first, first + len(bars))]
    if in_order:
        market.bars.extend(
            [Bar(unpack_floats(bar.returns), bar.end_ms, bar.span_ms) for bar in in_order]
        )


def _load_board(market: Market, saved: SavedMarket) -> None:
    board = market.board
    for currency in saved.currencies[1:]:
        board.add_currency(currency)
    for base, counter in saved.pairs:
        board.add_pair(CurrencyPair(base, counter))
    for stored, live in _CURRENCIES.items():
        market.marks.currencies[live] = saved.currency_columns[stored]
    for stored, live in _PAIRS.items():
        market.marks.pairs[live] = saved.pair_columns[stored]
    for slot, jump in saved.suspects.items():
        board.set_suspect(slot, Suspect(jump.mid, jump.ts, jump.time, jump.payload, jump.cause))
    board.link({currency: Link(parent, pair) for currency, (parent, pair) in saved.links.items()})


def _load_model(market: Market, saved: SavedModel) -> None:
    ewma = market.ewma
    ewma.weights = unpack_floats(saved.weights)
    ewma.sums = unpack_floats(saved.sums).reshape(len(ewma.weights), -1)
    ewma.ages_ms = np.array(saved.ages_ms, dtype=np.int64)
    market.forecast = unpack_floats(saved.forecast), np.array(saved.forecast_warming_up)
    market.publish_model()
