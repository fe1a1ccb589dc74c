"""A book's snapshot, and the part of it that goes into a warning or breach. Changes nothing."""

import math

import numpy as np

from streamproc.books.book import Book, format_amount
from streamproc.books.interest import forward_points
from streamproc.currencies import CURRENCY_CODES
from streamproc.engine.hedges import propose_hedge
from streamproc.engine.portfolio import Portfolio
from streamproc.events import format_time
from streamproc.limits.headroom import headroom
from streamproc.market.covariance import Floats
from streamproc.market.market import Market
from streamproc.records import Hedge, HedgeWorth, LimitReading, LimitRecord, Snapshot
from streamproc.risk.measures import component_shares
from streamproc.risk.model import Risk

_TOP_COMPONENTS = 5


def take_snapshot(
    portfolio: Portfolio, book: Book, epoch: int, version: int, time_ms: int
) -> Snapshot:
    market, dealing = portfolio.market, book.dealing
    risk, limits = portfolio.risk.measure(book.slot), portfolio.enforcer.limits[book.slot]
    readings = limits.readings(risk, portfolio.data_faults(book))
    exposures = portfolio.risk.exposures(book.slot)
    by_name, held = _by_name(market, book, exposures)
    shares, assets = _shares(market, exposures, held)
    stale, warming_up = market.marks.currencies["stale"].tolist(), market.warming_up.tolist()
    return Snapshot(
        epoch=epoch,
        version=version,
        ts=format_time(time_ms),
        trading_day=market.day.date.isoformat(),
        book=book.name,
        currency=market.board.currencies[0],
        balances={name: format_amount(book.cash(name)) for name in sorted(book.balances)},
        exposures=by_name,
        value=risk.value,
        method=portfolio.risk.multipliers[book.slot].method,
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
        forwards={
            due.isoformat(): {name: format_amount(legs[name]) for name in sorted(legs)}
            for due, legs in sorted(book.forwards.items())
        },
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
        hedge=_first_hedge(portfolio, book, readings),
        basis=portfolio.tree.lineage(book)[0].changes,
    )


def add_advice(portfolio: Portfolio, book: Book, record: LimitRecord) -> None:
    """Give a warning or breach all that a bot needs to act on it."""
    exposures, var = portfolio.risk.exposures(book.slot), portfolio.risk.measure(book.slot).var
    record.exposures, held = _by_name(portfolio.market, book, exposures)
    shares, _ = _shares(portfolio.market, exposures, held)
    largest = sorted(shares, key=lambda name: -abs(shares[name]))[:_TOP_COMPONENTS]
    record.components = {name: var * shares[name] + 0.0 for name in largest}
    record.hedge = propose_hedge(portfolio, book, record.limit)


def _by_name(
    market: Market, book: Book, exposures: Floats
) -> tuple[dict[str, float], dict[str, int]]:
    """The exposures of the priced balances, and the slots of the foreign ones that are held."""
    board, amounts = market.board, exposures.tolist()
    names = sorted(book.balances)
    priced = {name: board.currency_slots[name] for name in names if board.is_priced(name)}
    held = {name: slot for name, slot in priced.items() if slot and amounts[slot]}
    return {name: amounts[slot] + 0.0 for name, slot in priced.items()}, held


def _first_hedge(portfolio: Portfolio, book: Book, limits: dict[str, LimitReading]) -> Hedge | None:
    def urgency(name: str) -> tuple[bool, bool, float]:
        limit = limits[name]
        return limit.status == "breach", name.startswith("loss_"), limit.utilisation or math.inf

    troubled = sorted((name for name in limits if limits[name].status != "ok"), key=urgency)
    return next(
        filter(None, (propose_hedge(portfolio, book, name) for name in reversed(troubled))), None
    )


def _hedging(
    portfolio: Portfolio, book: Book, risk: Risk, held: dict[str, int]
) -> dict[str, HedgeWorth]:
    interest, reporting = portfolio.config.interest, portfolio.config.reporting_currency
    horizon_ms, currencies = (
        portfolio.risk.horizons_ms[book.slot],
        portfolio.market.marks.currencies,
    )
    return {
        name: HedgeWorth(
            var_bp=1e4 * risk.var_per_volatility * float(currencies["volatility"][slot]),
            forward_points_bp=1e4 * forward_points(interest, name, reporting, horizon_ms),
        )
        for name, slot in held.items()
        if name in interest and reporting in interest
    }


def _shares(
    market: Market, exposures: Floats, held: dict[str, int]
) -> tuple[dict[str, float], list[str]]:
    """Each currency's and asset's share of the risk, and which of them are assets."""
    board = market.board
    assets = [name for name in held if name not in CURRENCY_CODES]
    quoted_in = {held[name]: board.currency_slots[board.links[name].parent] for name in assets}
    covariance = market.marks.covariance
    if not exposures @ covariance @ exposures > 0:
        # All the risk, if there is any, is a shock in the open bar, such as a peg breaking.
        returns = market.marks.currencies["bar_return"]
        covariance = np.outer(returns, returns)
    shares = component_shares(exposures, covariance, quoted_in).tolist()
    slots = held | {board.currencies[slot]: slot for slot in quoted_in.values() if slot}
    # An asset may be quoted in another, which then has a share without being held.
    assets = [name for name in slots if name not in CURRENCY_CODES]
    return {name: shares[slot] for name, slot in slots.items()}, assets
