"""Judges a proposed trade on live state, for its book and each ancestor. Nothing here writes."""

from collections.abc import Sequence
from functools import cache

from streamproc.arrays import Floats
from streamproc.books.reservations import MAX_RESERVATIONS, Reservation
from streamproc.books.tree import is_under, lineage_names
from streamproc.engine.book import Book
from streamproc.engine.checks.reserved import as_holdings, prospect_with_reserved
from streamproc.engine.checks.search import largest_passing
from streamproc.engine.checks.trial import Prospect, Trial
from streamproc.engine.portfolio import Portfolio
from streamproc.engine.state import EngineState
from streamproc.errors import Refusal
from streamproc.market.market import Market
from streamproc.market.prices import decimal_places
from streamproc.messages.currencies import parse_pair
from streamproc.messages.requests import BookVerdict, Check, Verdict


def judge_trade(state: EngineState, check: Check, wall_ms: int) -> Verdict:
    """Return whether a trade may be done, counting the reservations that are live at `wall_ms`."""
    if not all(map(state.market.board.is_priced, parse_pair(check.pair))):
        return Verdict(False, ["no_rate"])
    others = [held for held in state.reservations.in_tree(check.book) if held.until_ms > wall_ms]
    if check.reserve:
        # A renewal must not count against itself.
        others = [held for held in others if not held.is_for(check.book, check.reserve.id)]
        if (check.book, check.reserve.id) in state.blotter.entries:
            return Verdict(False, ["already_booked"])
        if len(others) >= MAX_RESERVATIONS:
            return Verdict(False, ["too_many_reservations"])
    try:
        state.portfolio.check_room(check.book, parse_pair(check.pair))
    except Refusal as refusal:
        return Verdict(False, [refusal.reason])
    return _Judge(state.portfolio, check, others).verdict()


def reservation_for(market: Market, check: Check, wall_ms: int) -> Reservation:
    """Return the reservation that a check asks for."""
    assert check.reserve
    size = abs(float(check.amount))
    legs = {currency: leg * size for currency, leg in _unit_legs(market, check).items()}
    until_ms = wall_ms + round(check.reserve.seconds * 1000)
    return Reservation(check.book, check.reserve.id, legs, check.value_date, until_ms)


def _unit_legs(market: Market, check: Check) -> dict[str, float]:
    """Return the legs of one unit of the trade, in its direction.

    With no price it is at the mid, which for a forward is the fair forward rate.
    """
    base, counter = parse_pair(check.pair)
    if check.price is not None:
        price = float(check.price)
    else:
        base_worth = market.board.rate_of(base) * market.discount(base, check.value_date)
        counter_worth = market.board.rate_of(counter) * market.discount(counter, check.value_date)
        price = base_worth / counter_worth
    sign = -1.0 if check.amount < 0 else 1.0
    return {base: sign, counter: -sign * price}


class _Judge:
    """One check, as it is put to each book from the root down."""

    def __init__(self, portfolio: Portfolio, check: Check, reserved: Sequence[Reservation]) -> None:
        self._portfolio = portfolio
        self._check = check
        self._reserved = reserved
        self._size = abs(float(check.amount))
        self._legs = _unit_legs(portfolio.market, check)
        self._trade: Floats = as_holdings(portfolio.market, self._legs, check.value_date)
        # What the search for the largest amount needs, gathered from every book.
        self._trials: list[Trial] = []
        self._landmarks = [self._size]

    def verdict(self) -> Verdict:
        traded_in = {self._check.book, *(held.book for held in self._reserved)}
        lineage = [
            self._portfolio.as_if_traded(name, by_name=name in traded_in)
            for name in lineage_names(self._check.book)
        ]
        states = [book.limits.own_trading_state() for book in lineage]
        *ancestors, own = lineage
        books = [
            self._try_on(book, must_close=book.limits.own_trading_state() == "close_only")
            for book in ancestors
        ]
        books.append(self._try_on(own, must_close="close_only" in states))
        reasons = _once_each([reason for book in reversed(books) for reason in book.reasons])
        most = 0.0 if "halted" in states else self._max_amount()
        return Verdict(not reasons, reasons, books[-1].var_before, books[-1].var_after, most, books)

    def _try_on(self, book: Book, *, must_close: bool) -> BookVerdict:
        model, risk = self._portfolio.model, self._portfolio.risk_of(book)
        # The same sizes are asked for again and again.
        value_at = cache(model.value_by_size(risk, self._trade))
        prospects = [Prospect([value_at])]
        if reserved := [held for held in self._reserved if is_under(held.book, book.name)]:
            prospects.append(prospect_with_reserved(model, risk, self._trade, reserved))
        reporting_currency = self._portfolio.config.reporting_currency
        to_close = [name for name in self._legs if must_close and name != reporting_currency]
        trials = [
            Trial(model.market, book, prospect, self._legs, to_close) for prospect in prospects
        ]
        if trials[0].names:
            self._trials += trials
            method = model.method(risk.spec)
            self._landmarks += method.landmarks(risk, self._trade, trials[0].most_var)
        reasons = ["halted"] if book.limits.state.halted else self._reasons(book, *trials)
        return BookVerdict(book.name, reasons, value_at(0.0).var, value_at(self._size).var)

    def _reasons(self, book: Book, alone: Trial, with_reserved: Trial | None = None) -> list[str]:
        reasons = alone.failures(self._size)
        if with_reserved and (failures := with_reserved.failures(self._size)):
            reasons = [*reasons, *failures] if reasons else ["reserved", *failures]
        if any(book.limits.status(name) == "breach" for name in reasons):
            reasons.append("reduce_only")
        return _once_each(reasons)

    def _max_amount(self) -> float | None:
        def excesses(size: float) -> list[float]:
            return [excess for trial in self._trials for excess in trial.excesses(size)]

        if not self._trials:
            return None
        base, sign = next(iter(self._legs.items()))
        places = decimal_places(self._portfolio.market.board.rate_of(base))
        most = largest_passing(excesses, self._landmarks, step=10.0**-places)
        # Adding 0.0 turns a negative zero into a plain one.
        return None if most is None else round(sign * most, places) + 0.0


def _once_each(reasons: list[str]) -> list[str]:
    return list(dict.fromkeys(reasons))
