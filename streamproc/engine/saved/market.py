"""Copies the market and the model to and from their stored form."""

from typing import Any

import numpy as np
from msgspec.structs import astuple
from numpy.typing import NDArray

from streamproc.config import Config
from streamproc.engine.saved.format import (
    SavedBar,
    SavedDay,
    SavedHolds,
    SavedMarket,
    SavedModel,
    SavedOldHistory,
    SavedSettings,
    SavedSuspect,
    pack_floats,
    unpack_floats,
)
from streamproc.engine.state import EngineState
from streamproc.errors import UsageError
from streamproc.market.chains import Link
from streamproc.market.estimators import Bar
from streamproc.market.holds import Holds
from streamproc.market.market import Market
from streamproc.market.old_history import OldHistory
from streamproc.market.rulings import Suspect
from streamproc.market.scenarios import Scenario
from streamproc.messages.currencies import CurrencyPair

# The stored name of each column, and its name in the live arrays. Older state lacks some.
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
    "wide": "wide",
    "usual_spread": "usual_spread",
    "spreads": "spreads",
    "quoted": "quoted",
    "moved_at": "moved_at",
    "repeats": "repeats",
    "repeats_to_freeze": "repeats_to_freeze",
    "prices": "prices",
    "low": "low",
    "high": "high",
    "frozen": "frozen",
    "wides": "wides",
    "swings": "swings",
}
_CURRENCIES = {
    "bar_open": "bar_open",
    "day_open": "day_open",
    "set_aside": "set_aside",
    "awaited": "awaited",
}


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
            stored: _numbers(marks.currencies[live]) for stored, live in _CURRENCIES.items()
        },
        pairs=[(pair.base, pair.counter) for pair in board.pairs],
        pair_columns={stored: _numbers(marks.pairs[live]) for stored, live in _PAIRS.items()},
        links={currency: (link.parent, link.pair) for currency, link in board.links.items()},
        suspects={
            slot: SavedSuspect(jump.mid, jump.ts, jump.time, jump.payload, jump.cause)
            for slot, jump in board.suspects.items()
        },
    )


def save_model(market: Market) -> SavedModel:
    """Return the covariance."""
    forecast, warming_up = market.forecast
    before, was_warming_up = market.before_close
    if not market.bar_holds.held.any():
        before, was_warming_up = before[:0], was_warming_up[:0]
    return SavedModel(
        sums=pack_floats(market.ewma.sums),
        weights=pack_floats(market.ewma.weights),
        ages_ms=market.ewma.ages_ms.tolist(),
        forecast=pack_floats(forecast),
        forecast_warming_up=warming_up.tolist(),
        bars_closed_until=market.bars.closed_until,
        bar_holds=_save_holds(market.bar_holds),
        day_holds=_save_holds(market.day_holds),
        before_close=pack_floats(before),
        before_close_warming_up=tuple(was_warming_up.tolist()),
        bar_gaps=market.bars.gaps,
        old_histories={
            slot: SavedOldHistory(*astuple(history))
            for slot, history in market.old_histories.items()
        },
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
        market.refresh()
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


def _numbers(column: NDArray[Any]) -> list[Any]:
    """Return a column as numbers, which is all that the format allows in one."""
    numbers: list[Any] = (column.view(np.uint8) if column.dtype == np.bool_ else column).tolist()
    return numbers


def _save_holds(holds: Holds) -> SavedHolds:
    return SavedHolds(
        holds.spans_ms.tolist(), holds.counted_until.tolist(), holds.was_dormant.tolist()
    )


def _load_holds(holds: Holds, saved: SavedHolds | None) -> None:
    if saved:
        holds.spans_ms = np.array(saved.spans_ms, dtype=np.int64)
        holds.counted_until = np.array(saved.counted_until, dtype=np.int64)
        holds.was_dormant = np.array(saved.was_dormant, dtype=np.bool_)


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
    kept = _one_of_each_pair(saved)
    slots = {old: board.add_pair(CurrencyPair(*saved.pairs[old])) for old in kept}
    for stored in _CURRENCIES.keys() & saved.currency_columns.keys():
        market.marks.currencies[_CURRENCIES[stored]] = saved.currency_columns[stored]
    for stored in _PAIRS.keys() & saved.pair_columns.keys():
        market.marks.pairs[_PAIRS[stored]] = [saved.pair_columns[stored][old] for old in kept]
    if "quoted" not in saved.pair_columns:
        _learn_from_marks(market.marks.pairs)
    for old, jump in saved.suspects.items():
        if old in slots:
            suspect = Suspect(jump.mid, jump.ts, jump.time, jump.payload, jump.cause)
            board.set_suspect(slots[old], suspect)
    board.link({name: Link(parent, slots[old]) for name, (parent, old) in saved.links.items()})


def _learn_from_marks(pairs: NDArray[Any]) -> None:
    """Take each mark of older state as its pair's first quote, so that the next can be judged."""
    pairs["quoted"] = pairs["low"] = pairs["high"] = pairs["mid"]
    pairs["moved_at"], pairs["prices"] = pairs["trading_time"], pairs["mid"] > 0
    pairs["spreads"] = has_spread = (pairs["spread"] > 0) & (pairs["mid"] > 0)
    np.divide(pairs["spread"], pairs["mid"], out=pairs["usual_spread"], where=has_spread)


def _one_of_each_pair(saved: SavedMarket) -> list[int]:
    """Return the stored slots to keep, in order. Older state may have a pair and its inverse.

    The one that is on a chain is kept, so that no rate moves. Failing that, the later one is.
    """
    on_a_chain, times = {slot for _, slot in saved.links.values()}, saved.pair_columns["time"]
    best_last = sorted(range(len(saved.pairs)), key=lambda slot: (slot in on_a_chain, times[slot]))
    return sorted({frozenset(saved.pairs[slot]): slot for slot in best_last}.values())


def _load_model(market: Market, saved: SavedModel) -> None:
    ewma = market.ewma
    ewma.weights = unpack_floats(saved.weights)
    ewma.sums = unpack_floats(saved.sums).reshape(len(ewma.weights), -1)
    ewma.ages_ms = np.array(saved.ages_ms, dtype=np.int64)
    market.forecast = unpack_floats(saved.forecast), np.array(saved.forecast_warming_up)
    _load_holds(market.bar_holds, saved.bar_holds)
    _load_holds(market.day_holds, saved.day_holds)
    was_warming_up = np.array(saved.before_close_warming_up, dtype=np.bool_)
    before = unpack_floats(saved.before_close).reshape(len(was_warming_up), len(was_warming_up))
    market.before_close = before, was_warming_up
    market.bars.gaps = saved.bar_gaps or {}
    histories = saved.old_histories or {}
    market.old_histories = {slot: OldHistory(*astuple(past)) for slot, past in histories.items()}
    market.publish_model()
    market.publish_doubts()
