"""An engine's state as named entries of MessagePack, so that a commit writes only what changed.

| Entry              | Holds                                       | Written             |
|--------------------|---------------------------------------------|---------------------|
| `market`           | the clock, quotes and chains                | on every commit     |
| `model`            | the covariance                              | at a bar close      |
| `bar/<n>`          | one bar, for `window` and `kendall`         | at a bar close      |
| `day/<n>`          | one scenario                                | at a day close      |
| `book/<name>`      | balances, P&L, limit levels and multipliers | when those change   |
| `id/<book>\\n<id>` | one remembered position change              | when it is booked   |
| `reserved/<root>`  | a tree's reservations                       | when those change   |

Entries name their fields, so a later release can add some, with defaults. Anything else needs a
new `FORMAT_VERSION` and a migration.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from streamproc.books.blotter import Entry
from streamproc.books.book import Book
from streamproc.books.reservations import Reservation
from streamproc.config import Config
from streamproc.engine.engine import Engine
from streamproc.errors import UsageError
from streamproc.limits.book_limits import Standing
from streamproc.market.chains import Link
from streamproc.market.estimators import Bar
from streamproc.market.history import History
from streamproc.market.market import Market
from streamproc.market.rates import Suspect
from streamproc.market.scenarios import Scenario
from streamproc.messages.currencies import CurrencyPair
from streamproc.risk.model import Multipliers
from streamproc.risk.score import Score

FORMAT_VERSION = 1

_CLOCK_FIELDS = ("now", "event_time", "event_arrival", "bar_ticked")
_PAIR_FIELDS = ("mid", "spread", "time", "trading_time", "closes")
_CURRENCY_FIELDS = ("bar_open", "day_open")

_pack = msgspec.msgpack.Encoder().encode
_unpack = msgspec.msgpack.decode


class _Basis(Struct):
    """The settings in whose terms the whole state is written."""

    reporting_currency: str
    day_ends: str
    timezone: str


class _SavedMarket(Struct):
    basis: _Basis
    epoch: int
    version: int
    scenario_days: int
    clock: dict[str, int]
    bar_closed: int
    day_closed: int
    day_ticked: bool
    currencies: list[str]
    currency_columns: dict[str, list[float]]
    pairs: list[CurrencyPair]
    pair_columns: dict[str, list[int | float]]
    links: dict[str, Link]
    suspects: dict[int, Suspect]


class _SavedModel(Struct):
    sums: bytes
    weights: bytes
    ages_ms: list[int]
    forecast: bytes
    forecast_warming_up: list[bool]
    bars_closed_until: int


class _SavedBar(Struct):
    returns: bytes
    end_ms: int
    span_ms: int


class _SavedDay(Struct):
    returns: bytes
    has_return: list[bool]
    warming_up: list[bool]
    covariance: bytes


class _SavedBook(Struct):
    book: Book
    standing: Standing
    method: str
    var_multiplier: float
    cvar_multiplier: float
    learnt_on: bytes
    choice: tuple[str, float]  # the method and confidence that the multipliers and score are for
    score: Score


class Saver:
    """Follows one engine, and knows what of its state is stored already."""

    def __init__(
        self, engine: Engine, stored_days: range = range(0), stored_bars: range = range(0)
    ) -> None:
        self.engine = engine
        self._model_version = -1
        self._days, self._bars = stored_days, stored_bars

    def changes(self) -> dict[str, bytes | None]:
        """The entries that differ since the last call. None deletes one."""
        engine, market = self.engine, self.engine.market
        if not (engine.started or engine.books):
            return {}
        entries: dict[str, bytes | None] = {"market": _pack(_save_market(engine))}
        if self._model_version != market.model_version:
            self._model_version = market.model_version
            entries["model"] = _pack(_save_model(market))
        if self._days != (days := market.scenarios.numbers):
            entries |= _slid("day", self._days, days, lambda n: _save_day(market.scenarios.day(n)))
            self._days = days
        if self._bars != (bars := market.bars.numbers):
            entries |= _slid("bar", self._bars, bars, lambda n: _save_bar(market.bars.bar(n)))
            self._bars = bars
        for book in engine.portfolio.unsaved:
            entries[f"book/{book.name}"] = _pack(_save_book(engine, book))
        for key in engine.blotter.unsaved:
            entry = engine.blotter.entries.get(key)
            entries["id/" + "\n".join(key)] = _pack(entry) if entry else None
        for root in engine.reservations.unsaved:
            held = engine.reservations.by_root.get(root)
            entries[f"reserved/{root}"] = _pack(held) if held else None
        for unsaved in (
            engine.portfolio.unsaved,
            engine.blotter.unsaved,
            engine.reservations.unsaved,
        ):
            unsaved.clear()
        return entries


def load(
    config: Config,
    entries: Mapping[str, bytes],
    owns: Callable[[str], bool] = lambda root: True,
    epoch: int | None = None,
    history: Callable[[], History] | None = None,
) -> Saver:
    """The engine that `entries` were saved from. If `config` has changed, it may have outputs.

    With an `epoch` other than the saved one, each book counts its records from 1 again.
    """
    saved = _unpack(entries["market"], type=_SavedMarket)
    _check_basis(saved.basis, _basis(config))
    grouped: dict[str, dict[str, bytes]] = defaultdict(dict)
    for name, entry in entries.items():
        kind, _, key = name.partition("/")
        if key:
            grouped[kind][key] = entry
    # A command can come before the first event, and so before the model is warmed.
    to_learn = history() if history and not saved.clock["now"] else ()
    engine = Engine(config, epoch=saved.epoch, owns=owns, history=to_learn)
    engine.version = saved.version
    model = _unpack(entries["model"], type=_SavedModel)
    bars = _load_bars(engine.market, model, grouped["bar"])
    _load_market(engine.market, saved, model)
    days = sorted(map(int, grouped["day"]))
    for number in days:
        day = _unpack(grouped["day"][str(number)], type=_SavedDay)
        engine.market.scenarios.add(_load_day(day), number)
    _load_books(engine, [_unpack(entry, type=_SavedBook) for entry in grouped["book"].values()])
    ids = [(key.partition("\n"), _unpack(each, type=Entry)) for key, each in grouped["id"].items()]
    engine.blotter.restore(((book, change_id), entry) for (book, _, change_id), entry in ids)
    for root, held in grouped["reserved"].items():
        engine.reservations.by_root[root] = _unpack(held, type=list[Reservation])
    if epoch is not None and epoch != saved.epoch:
        engine.epoch = epoch
        engine.portfolio.unsaved.update(engine.books)
        for limits in engine.portfolio.enforcer.limits:
            limits.standing.seq = 0
    if saved.scenario_days != config.model.scenario_days:
        engine.portfolio.relearn()
    engine.resume()
    return Saver(engine, range(days[0], days[-1] + 1) if days else range(0), bars)


def _basis(config: Config) -> _Basis:
    return _Basis(config.reporting_currency, config.calendar.day_ends, config.calendar.timezone)


def _check_basis(stored: _Basis, configured: _Basis) -> None:
    for setting in _Basis.__struct_fields__:
        was, now = getattr(stored, setting), getattr(configured, setting)
        if was != now:
            raise UsageError(
                f'the stored state has {setting} = "{was}", but the configuration has "{now}". '
                "Change it back; or start afresh, with `streamproc state rebuild` on Kafka and "
                "with a new data folder for serve"
            )


def _slid(
    kind: str, stored: range, wanted: range, save: Callable[[int], Struct]
) -> dict[str, bytes | None]:
    """The changes that move a window of numbered entries on."""
    gone = range(stored.start, min(stored.stop, wanted.start))
    new = range(max(wanted.start, stored.stop), wanted.stop)
    return {f"{kind}/{n}": _pack(save(n)) if n in new else None for n in (*gone, *new)}


def _to_bytes(floats: NDArray[Any]) -> bytes:
    return floats.astype("<f8").tobytes()


def _from_bytes(packed: bytes) -> NDArray[np.float64]:
    return np.frombuffer(packed, "<f8").astype(np.float64)


def _save_market(engine: Engine) -> _SavedMarket:
    market, board, marks = engine.market, engine.market.board, engine.market.marks
    return _SavedMarket(
        basis=_basis(engine.config),
        epoch=engine.epoch,
        version=engine.version,
        scenario_days=engine.config.model.scenario_days,
        clock={name: int(market.clock[name]) for name in _CLOCK_FIELDS},
        bar_closed=market.bar_closed,
        day_closed=market.day_closed,
        day_ticked=market.day_ticked,
        currencies=board.currencies,
        currency_columns={name: marks.currencies[name].tolist() for name in _CURRENCY_FIELDS},
        pairs=board.pairs,
        pair_columns={name: marks.pairs[name].tolist() for name in _PAIR_FIELDS},
        links=board.links,
        suspects=board.suspects,
    )


def _save_model(market: Market) -> _SavedModel:
    ewma, (forecast, warming_up) = market.ewma, market.forecast
    return _SavedModel(
        sums=_to_bytes(ewma.sums),
        weights=_to_bytes(ewma.weights),
        ages_ms=ewma.ages_ms.tolist(),
        forecast=_to_bytes(forecast),
        forecast_warming_up=warming_up.tolist(),
        bars_closed_until=market.bars.closed_until,
    )


def _save_bar(bar: Bar) -> _SavedBar:
    return _SavedBar(_to_bytes(bar.returns), bar.end_ms, bar.span_ms)


def _load_bars(market: Market, model: _SavedModel, entries: dict[str, bytes]) -> range:
    """Returns the numbers of those that are stored."""
    first = min(map(int, entries), default=model.bars_closed_until)
    numbers = range(first, first + len(entries))
    market.bars.numbers, market.bars.closed_until = range(first, first), model.bars_closed_until
    if saved := [_unpack(entries[str(number)], type=_SavedBar) for number in numbers]:
        market.bars.extend(
            [Bar(_from_bytes(bar.returns), bar.end_ms, bar.span_ms) for bar in saved]
        )
    return numbers


def _load_market(market: Market, saved: _SavedMarket, model: _SavedModel) -> None:
    board, ewma = market.board, market.ewma
    for currency in saved.currencies[1:]:
        board.add_currency(currency)
    for pair in saved.pairs:
        board.add_pair(pair)
    for name, opens in saved.currency_columns.items():
        market.marks.currencies[name] = opens
    for name, column in saved.pair_columns.items():
        market.marks.pairs[name] = column
    for slot, suspect in saved.suspects.items():
        board.set_suspect(slot, suspect)
    board.link(saved.links)

    ewma.weights = _from_bytes(model.weights)
    ewma.sums = _from_bytes(model.sums).reshape(len(ewma.weights), -1)
    ewma.ages_ms = np.array(model.ages_ms, dtype=np.int64)
    market.forecast = _from_bytes(model.forecast), np.array(model.forecast_warming_up)
    market.publish_model()

    for name, reading in saved.clock.items():
        market.clock[name] = reading
    market.bar_closed, market.day_closed = saved.bar_closed, saved.day_closed
    market.day_ticked = saved.day_ticked
    if market.now:
        market.start(market.now)
        board.refresh()


def _save_day(day: Scenario) -> _SavedDay:
    flags = day.has_return.tolist(), day.warming_up.tolist()
    return _SavedDay(_to_bytes(day.returns), *flags, _to_bytes(day.covariance))


def _load_day(day: _SavedDay) -> Scenario:
    flags = np.array(day.has_return), np.array(day.warming_up)
    return Scenario(_from_bytes(day.returns), *flags, _from_bytes(day.covariance))


def _save_book(engine: Engine, book: Book) -> _SavedBook:
    standing = engine.portfolio.enforcer.limits[book.slot].standing
    risk = engine.portfolio.risk
    method, var, cvar, learnt_on = risk.multipliers[book.slot]
    choice, score = risk.choices[book.slot][:2], risk.scores[book.slot]
    return _SavedBook(book, standing, method, var, cvar, _to_bytes(learnt_on), choice, score)


def _load_books(engine: Engine, books: list[_SavedBook]) -> None:
    portfolio = engine.portfolio
    portfolio.risk.fit_currencies()
    portfolio.is_daytime = engine.market.now > engine.market.daytime_after
    for saved in sorted(books, key=lambda each: each.book.slot):
        configured = saved.standing.loss_given, len(saved.book.flat_at)
        portfolio.add(saved.book, saved.standing)
        _load_risk(engine, saved)
        if (saved.standing.loss_given, len(saved.book.flat_at)) != configured:
            portfolio.unsaved.add(saved.book)


def _load_risk(engine: Engine, saved: _SavedBook) -> None:
    """Only `filtered` learns. Every other method's multipliers follow the configuration."""
    risk, slot = engine.portfolio.risk, saved.book.slot
    if saved.choice != risk.choices[slot][:2]:
        risk.learn([slot])
        engine.portfolio.unsaved.add(saved.book)
        return
    risk.scores[slot] = saved.score
    if risk.choices[slot].method == "filtered":
        risk.multipliers[slot] = Multipliers(
            saved.method, saved.var_multiplier, saved.cvar_multiplier, _from_bytes(saved.learnt_on)
        )
