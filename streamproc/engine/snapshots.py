"""A book's snapshot, and the part of it that goes into a warning or breach. Changes nothing."""

from msgspec.structs import replace

from streamproc.books.book import Book, Legs, add_legs, format_amount
from streamproc.books.interest import forward_points
from streamproc.config import DAY_MS, Choice
from streamproc.engine.hedges import most_urgent_hedge, propose_hedge
from streamproc.engine.portfolio import Portfolio
from streamproc.engine.prices import Prices
from streamproc.limits.headroom import headroom
from streamproc.market.covariance import Floats
from streamproc.market.market import Market
from streamproc.messages.currencies import CURRENCY_CODES
from streamproc.messages.events import format_time
from streamproc.messages.records import Comparison, Hedge, HedgeWorth, LimitRecord, Snapshot
from streamproc.risk.attribution import attribute, attribution_covariance
from streamproc.risk.measures import component_shares
from streamproc.risk.methods import Methods, is_monotonic
from streamproc.risk.model import Risk

_TOP_COMPONENTS = 5
# A snapshot must fit in a Kafka message, however many value dates a book has.
_FORWARD_LEGS_SHOWN = 2000


def take_snapshot(
    portfolio: Portfolio, book: Book, epoch: int, version: int, time_ms: int
) -> Snapshot:
    market, dealing = portfolio.market, book.dealing
    risk, limits = portfolio.risk.measure(book.slot), portfolio.enforcer.limits[book.slot]
    readings = limits.readings(risk, portfolio.data_faults(book))
    exposures = portfolio.risk.exposures(book.slot)
    by_name, held = _by_name(market, book, exposures)
    shares, assets, quoted_in = _shares(market, exposures, held)
    stale, warming_up = market.marks.currencies["stale"].tolist(), market.warming_up.tolist()
    snapshot = Snapshot(
        epoch=epoch,
        version=version,
        ts=format_time(time_ms),
        trading_day=market.day.date.isoformat(),
        book=book.name,
        currency=market.board.currencies[0],
        balances={name: format_amount(book.cash(name)) for name in sorted(book.balances)},
        exposures=by_name,
        value=risk.value,
        method=risk.forecast.method,
        volatility=risk.volatility,
        var=risk.var,
        cvar=risk.cvar,
        pnl=dict(reversed(book.pnl(risk.value).items())),
        limits=readings,
        components={name: risk.var * share + 0.0 for name, share in shares.items()},
        fx_share=1.0 - sum(shares[name] for name in assets),
        trading_state=limits.standing.trading_state,
        unpriced=portfolio.unpriced(book),
        stale=[name for name, slot in held.items() if stale[slot]],
        warming_up=[name for name, slot in held.items() if warming_up[slot]],
        forwards=_forwards(book),
        realised=dealing.realised,
        unrealised=risk.value - dealing.flat_at - dealing.realised,
        spread_cost=dealing.spread_cost,
        carry=dealing.carry,
        average_rates={
            name: cost / float(book.priced_balance(name))
            for name, cost in sorted(dealing.costs.items())
        },
        headroom=headroom(market, exposures, risk, readings["var"]) if "var" in readings else {},
        hedging=_hedging(portfolio, book, risk, held),
        hedge=most_urgent_hedge(portfolio, Prices(market), book, readings),
        basis=portfolio.tree.lineage(book)[0].changes,
        backtest=portfolio.risk.track_record(book.slot),
    )
    _add_extras(snapshot, portfolio, book, risk, shares, quoted_in)
    return snapshot


class Adviser:
    """Gives each warning and breach of one event all that a bot needs to act on it."""

    def __init__(self, portfolio: Portfolio) -> None:
        self._portfolio = portfolio
        self._prices = Prices(portfolio.market)
        self._latest: LimitRecord | None = None
        self._closing: Hedge | None = None

    def __call__(self, book: Book, record: LimitRecord) -> None:
        """A book's records come together, and share what does not depend on the limit."""
        portfolio, latest = self._portfolio, self._latest
        if latest and latest.book == book.name:
            record.exposures, record.components = latest.exposures, latest.components
        else:
            exposures, var = (
                portfolio.risk.exposures(book.slot),
                portfolio.risk.measure(book.slot).var,
            )
            record.exposures, held = _by_name(portfolio.market, book, exposures)
            shares, *_ = _shares(portfolio.market, exposures, held)
            largest = sorted(shares, key=lambda name: -abs(shares[name]))[:_TOP_COMPONENTS]
            record.components = {name: var * shares[name] + 0.0 for name in largest}
            self._closing = None
        self._latest, closes = (
            record,
            record.limit.startswith("loss_") and record.status == "breach",
        )
        if closes and self._closing:
            record.hedge = replace(self._closing, limit=record.limit)
        else:
            record.hedge = propose_hedge(portfolio, self._prices, book, record.limit)
            self._closing = record.hedge if closes else self._closing


def _add_extras(
    snapshot: Snapshot,
    portfolio: Portfolio,
    book: Book,
    risk: Risk,
    shares: dict[str, float],
    quoted_in: dict[int, int],
) -> None:
    """What only some methods have, or only some configurations ask for."""
    rules, forecast = portfolio.enforcer.limits[book.slot].rules, risk.forecast
    model, methods = portfolio.risk.config, portfolio.risk.methods
    beside, explained = model.beside(rules), model.attribution or rules.attribution
    if not (forecast.outcomes or beside or explained):
        return
    choice, exposures = portfolio.risk.choices[book.slot], portfolio.risk.exposures(book.slot)
    snapshot.var_interval, snapshot.cvar_interval = methods.intervals(choice, exposures, forecast)
    snapshot.monotonic = is_monotonic(exposures, forecast)
    if beside:
        snapshot.comparisons = [_compare(methods, each, exposures, risk) for each in beside]
    if explained:
        snapshot.attribution = attribute(
            portfolio.market, methods, choice, forecast, exposures, shares, quoted_in
        )


def _compare(methods: Methods, choice: Choice, exposures: Floats, risk: Risk) -> Comparison:
    forecast = methods.forecast(choice, exposures, risk.volatility)
    figures = choice.confidence, choice.horizon / DAY_MS, forecast.var, forecast.cvar
    var_interval, cvar_interval = methods.intervals(choice, exposures, forecast)
    monotonic = is_monotonic(exposures, forecast)
    return Comparison(forecast.method, *figures, var_interval, cvar_interval, monotonic)


def _by_name(
    market: Market, book: Book, exposures: Floats
) -> tuple[dict[str, float], dict[str, int]]:
    """The exposures of the priced balances, and the slots of the foreign ones that are held."""
    board, amounts = market.board, exposures.tolist()
    names = sorted(book.balances)
    priced = {name: board.currency_slots[name] for name in names if board.is_priced(name)}
    held = {name: slot for name, slot in priced.items() if slot and amounts[slot]}
    return {name: amounts[slot] + 0.0 for name, slot in priced.items()}, held


def _forwards(book: Book) -> dict[str, dict[str, str]]:
    shown: dict[str, Legs] = {}
    count = 0
    for due, legs in sorted(book.forwards.items()):
        count += len(legs)
        when = due.isoformat() if count <= _FORWARD_LEGS_SHOWN else "later"
        add_legs(shown.setdefault(when, {}), legs)
    return {
        when: {name: format_amount(legs[name]) for name in sorted(legs)}
        for when, legs in shown.items()
    }


def _hedging(
    portfolio: Portfolio, book: Book, risk: Risk, held: dict[str, int]
) -> dict[str, HedgeWorth]:
    interest, reporting = portfolio.config.interest, portfolio.config.reporting_currency
    horizon_ms, currencies = (
        portfolio.risk.choices[book.slot].horizon,
        portfolio.market.marks.currencies,
    )
    return {
        name: HedgeWorth(
            var_bp=1e4 * risk.forecast.var_per_volatility * float(currencies["volatility"][slot]),
            forward_points_bp=1e4 * forward_points(interest, name, reporting, horizon_ms),
        )
        for name, slot in held.items()
        if name in interest and reporting in interest
    }


def _shares(
    market: Market, exposures: Floats, held: dict[str, int]
) -> tuple[dict[str, float], list[str], dict[int, int]]:
    """Each factor's share of the risk, which of them are assets, and what those are quoted in."""
    board = market.board
    assets = [name for name in held if name not in CURRENCY_CODES]
    quoted_in = {held[name]: board.currency_slots[board.links[name].parent] for name in assets}
    covariance = attribution_covariance(market, exposures)
    shares = component_shares(exposures, covariance, quoted_in).tolist()
    slots = held | {board.currencies[slot]: slot for slot in quoted_in.values() if slot}
    # An asset may be quoted in another, which then has a share without being held.
    assets = [name for name in slots if name not in CURRENCY_CODES]
    return {name: shares[slot] for name, slot in slots.items()}, assets, quoted_in
