"""The pre-trade check, on live state, for a book and all its ancestors."""

import math
from collections.abc import Callable, Sequence
from copy import deepcopy
from datetime import date
from itertools import product

import numpy as np

from streamproc.books.book import Book
from streamproc.books.reservations import MAX_RESERVATIONS, Reservation
from streamproc.books.tree import lineage_names
from streamproc.engine.engine import Engine
from streamproc.engine.portfolio import Portfolio
from streamproc.errors import Refusal
from streamproc.limits.book_limits import BookLimits, Standing
from streamproc.limits.ladder import BREACH
from streamproc.limits.pretrade import Line, Prospect, Trial, first_boundary, step_of
from streamproc.market.covariance import Floats
from streamproc.messages.currencies import parse_pair
from streamproc.messages.events import format_time
from streamproc.messages.requests import BookVerdict, Check, Verdict
from streamproc.risk.methods import Forecast
from streamproc.risk.model import Risk, RiskModel
from streamproc.risk.outlook import Stance, TradeLine, after_any_of, after_trades, stance_of
from streamproc.risk.relearning import highest_multipliers

# Reserved trades in this many pairs are tried in every combination. The rest are taken to add
# all of their own volatility, which is never less than the truth.
_PAIRS_COMBINED = 3


def check_trade(engine: Engine, check: Check, wall_ms: int) -> Verdict:
    """Judge a trade, and reserve its headroom if it passes and that is asked for."""
    portfolio, reservations = engine.portfolio, engine.reservations
    if not all(map(engine.market.board.is_priced, parse_pair(check.pair))):
        return Verdict(False, ["no_rate"])
    reservations.expire(wall_ms)
    own = (check.book, check.reserve.id if check.reserve else None)
    reserved = [each for each in reservations.in_tree(check.book) if (each.book, each.id) != own]
    if check.reserve and (check.book, check.reserve.id) in engine.blotter.entries:
        return Verdict(False, ["already_booked"])
    if check.reserve and len(reserved) >= MAX_RESERVATIONS:
        return Verdict(False, ["too_many_reservations"])
    legs = _unit_legs(portfolio, check)
    try:
        portfolio.check_room(check.book, legs)
    except Refusal as refusal:
        return Verdict(False, [refusal.reason])
    verdict = _judge(portfolio, check, legs, reserved)
    if verdict.allowed and check.reserve:
        until_ms = wall_ms + round(check.reserve.seconds * 1000)
        amounts = {currency: leg * abs(float(check.amount)) for currency, leg in legs.items()}
        reservations.hold(
            Reservation(check.book, check.reserve.id, amounts, check.value_date, until_ms)
        )
        verdict.reserved_until = format_time(until_ms)
    return verdict


def _unit_legs(portfolio: Portfolio, check: Check) -> dict[str, float]:
    """One unit of the trade, in its direction. The mid of a forward is the fair forward rate."""
    base, counter = pair = parse_pair(check.pair)
    board = portfolio.market.board
    if check.price is not None:
        price = float(check.price)
    else:
        base_worth, counter_worth = (
            board.rate_of(name) * portfolio.discount(name, check.value_date) for name in pair
        )
        price = base_worth / counter_worth
    sign = -1.0 if check.amount < 0 else 1.0
    return {base: sign, counter: -sign * price}


def _judge(
    portfolio: Portfolio, check: Check, legs: dict[str, float], reserved: Sequence[Reservation]
) -> Verdict:
    size, board = abs(float(check.amount)), portfolio.market.board
    trade = _as_holdings(portfolio, legs, check.value_date)
    traded_in = {check.book, *(each.book for each in reserved)}
    lineage = [_limits_of(portfolio, name, traded_in) for name in lineage_names(check.book)]
    states = [limits.own_state() for limits in lineage]
    foreign = [currency for currency in legs if currency != board.currencies[0]]
    trials: list[Trial] = []
    books, landmarks = [], [size]
    for limits, state in zip(lineage, states, strict=True):
        name, stance = limits.book.name, _stance(portfolio, limits)
        line = TradeLine(portfolio.risk, stance, trade)
        prospects = [Prospect([line], {}, {})]
        if held := [each for each in reserved if f"{each.book}/".startswith(f"{name}/")]:
            prospects.append(_with_reserved(portfolio, stance, trade, held))
        closes = state == "close_only" or (name == check.book and "close_only" in states)
        own_trials = [Trial(limits, each, legs, foreign if closes else ()) for each in prospects]
        reasons = ["halted"] if state == "halted" else _reasons(own_trials, limits, size)
        books.append(BookVerdict(name, reasons, line(0.0).var, line(size).var))
        if own_trials[0].names:
            trials += own_trials
            landmarks += line.landmarks(own_trials[0].most_var)
    reasons = list(dict.fromkeys(reason for book in reversed(books) for reason in book.reasons))
    verdict = Verdict(not reasons, reasons, books[-1].var_before, books[-1].var_after, 0.0, books)
    if "halted" not in states:
        step = step_of(board.rate_of(next(iter(legs))))
        verdict.max_amount = _max_amount(trials, landmarks, step, next(iter(legs.values())))
    return verdict


def _max_amount(
    trials: list[Trial], landmarks: list[float], step: float, sign: float
) -> float | None:
    def excesses(size: float) -> list[float]:
        return [excess for trial in trials for excess in trial.excesses(size)]

    most = first_boundary(excesses, landmarks, step) if trials else None
    return None if most is None else round(sign * most, round(-math.log10(step))) + 0.0


def _reasons(trials: Sequence[Trial], limits: BookLimits, size: float) -> list[str]:
    reasons: list[str] = []
    for trial in trials:
        failed = [
            name for name, by in zip(trial.names, trial.excesses(size), strict=True) if by > 0
        ]
        if failed and not reasons and trial is not trials[0]:
            reasons.append("reserved")
        reasons += failed
    if any(limits.standing.levels.get(name) == BREACH for name in reasons):
        reasons.append("reduce_only")
    return list(dict.fromkeys(reasons))


def _limits_of(portfolio: Portfolio, name: str, traded_in: set[str]) -> BookLimits:
    """As they will be once the trades are booked, which may open a book or give it defaults."""
    book, enforcer = portfolio.tree.by_name.get(name), portfolio.enforcer
    limits = enforcer.limits[book.slot] if book else None
    if limits and (limits.configured is not None or name not in traded_in):
        return limits
    rules = enforcer.rules_for(name, has_positions=name in traded_in)
    standing = deepcopy(limits.standing) if limits else Standing()
    made = BookLimits(deepcopy(book) if book else Book(name, slot=-1), rules, standing)
    made.is_daytime = portfolio.is_daytime
    return made


def _stance(portfolio: Portfolio, limits: BookLimits) -> Stance:
    slot = limits.book.slot
    return stance_of(portfolio.risk, None if slot < 0 else slot, portfolio.choice_of(limits))


def _as_holdings(portfolio: Portfolio, legs: dict[str, float], due: date | None) -> Floats:
    slots = portfolio.market.board.currency_slots
    holdings = np.zeros(len(slots))
    for currency, leg in legs.items():
        holdings[slots[currency]] = leg * portfolio.discount(currency, due)
    return holdings


def _with_reserved(
    portfolio: Portfolio, stance: Stance, trade: Floats, reserved: Sequence[Reservation]
) -> Prospect:
    """Any of the reserved trades may be done and any dropped, so none may offset another."""
    model, rates = portfolio.risk, portfolio.market.marks.currencies["rate"]
    least: dict[str, float] = {}
    most: dict[str, float] = {}
    ends: dict[tuple[str, ...], Floats] = {}
    cost = 0.0
    maybe = np.array([_as_holdings(portfolio, each.legs, each.value_date) for each in reserved])
    for each, holdings in zip(reserved, maybe, strict=True):
        pair = sorted(each.legs)
        ends.setdefault(tuple(pair), np.zeros((2, len(rates))))[int(each.legs[pair[0]] > 0)] += (
            holdings
        )
        cost += max(0.0, -float(holdings @ rates))
        for currency, leg in each.legs.items():
            least[currency] = least.get(currency, 0.0) + min(leg, 0.0)
            most[currency] = most.get(currency, 0.0) + max(leg, 0.0)
    if bound := after_any_of(model, stance, maybe, trade):

        def after_costs(size: float) -> Risk:
            risk = bound(size)
            return risk._replace(value=risk.value - cost)

        all_done = after_trades(model, stance, maybe)._replace(value=after_costs(0.0).value)
        # Each twice: once with `least`, and once with `most`.
        return Prospect([after_costs] * 2, least, most, [all_done] * 2)
    learnable = highest_multipliers(model, stance, maybe, trade)
    corners = _corners(model, stance, trade, list(ends.values()), cost, learnable)
    lines, reachable = zip(*corners, strict=True)
    return Prospect(lines, least, most, reachable)


def _corners(
    model: RiskModel,
    stance: Stance,
    trade: Floats,
    ends: list[Floats],
    cost: float,
    learnable: Callable[[float], list[float]],
) -> list[tuple[Line, Risk]]:
    """Reserved trades in one pair lie on a line, and the worst volatility is at one of its ends.

    For each choice of ends: a bound on the risk with the trade, and the risk without it.
    """
    rates = model.market.marks.currencies["rate"]
    by_size = sorted(ends, key=lambda both: -np.abs(both * rates).sum())
    added_volatility = sum(
        max(after_trades(model, stance._replace(holdings=end), []).volatility for end in both)
        for both in by_size[_PAIRS_COMBINED:]
    )

    def line_from(holdings: Floats) -> tuple[Line, Risk]:
        line = TradeLine(model, stance._replace(holdings=stance.holdings + holdings), trade)
        now, lost = after_trades(model, stance, []), cost + float(holdings @ rates)

        def cautious(size: float) -> Risk:
            # What the model learns depends on the order of booking, so take the highest.
            risk = line(size)
            both, volatility = (risk.forecast, now.forecast), risk.volatility + added_volatility
            var, cvar = learnable(size)
            var = max(var, *(each.var_per_volatility for each in both))
            cvar = max(cvar, *(each.cvar_per_volatility for each in both))
            forecast = Forecast.of_volatility(risk.forecast.method, volatility, (var, cvar), 1.0)
            return Risk(risk.value - lost, volatility, forecast)

        alone = line(0.0)
        return cautious, alone._replace(value=alone.value - lost)

    corners = product(*by_size[:_PAIRS_COMBINED])
    return [line_from(np.sum(corner, axis=0)) for corner in corners]
