"""A book's snapshot. Taking one changes nothing."""

import numpy as np

from streamproc.books.book import Book, format_amount
from streamproc.currencies import CURRENCY_CODES
from streamproc.engine.portfolio import Portfolio
from streamproc.events import format_time
from streamproc.market.covariance import Floats
from streamproc.market.market import Market
from streamproc.records import Snapshot
from streamproc.risk.measures import component_shares


def take_snapshot(
    portfolio: Portfolio, book: Book, epoch: int, version: int, time_ms: int
) -> Snapshot:
    market, board = portfolio.market, portfolio.market.board
    risk = portfolio.risk.measure(book.slot)
    limits = portfolio.enforcer.limits[book.slot]
    var = risk.volatility * risk.var_per_volatility
    exposures = portfolio.risk.exposures(book.slot)
    amounts = exposures.tolist()
    names = sorted(book.balances)
    priced = {name: board.currency_slots[name] for name in names if board.is_priced(name)}
    held = {name: slot for name, slot in priced.items() if slot and amounts[slot]}
    shares, assets = _shares(market, exposures, held)
    stale, warming_up = market.marks.currencies["stale"].tolist(), market.warming_up.tolist()
    return Snapshot(
        epoch=epoch,
        version=version,
        ts=format_time(time_ms),
        trading_day=market.day.date.isoformat(),
        book=book.name,
        currency=board.currencies[0],
        balances={name: format_amount(book.balances[name]) for name in names},
        exposures={name: amounts[slot] + 0.0 for name, slot in priced.items()},
        value=risk.value,
        method=portfolio.risk.multipliers[book.slot].method,
        volatility=risk.volatility,
        var=var,
        cvar=risk.volatility * risk.cvar_per_volatility,
        pnl=dict(reversed(book.pnl(risk.value).items())),
        limits=limits.readings(risk, portfolio.data_faults(book)),
        components={name: var * share + 0.0 for name, share in shares.items()},
        fx_share=1.0 - sum(shares[name] for name in assets),
        trading_state=limits.standing.trading_state,
        unpriced=portfolio.unpriced(book),
        stale=[name for name, slot in held.items() if stale[slot]],
        warming_up=[name for name, slot in held.items() if warming_up[slot]],
    )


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
