"""A book's balances, forwards and P&L as docs/methods.md words them. Nothing from streamproc."""

import math
from collections import defaultdict
from decimal import Decimal

from tests.support.plain_limits import PERIODS, PlainLimits

CASH = None  # the value date of what is not a forward


def summed(legs):
    """Return the total in each currency of legs keyed by (currency, value date), unless it is 0."""
    totals = defaultdict(Decimal)
    for (currency, _), amount in legs.items():
        totals[currency] += amount
    return {currency: total for currency, total in totals.items() if total}


def turn_to_cash(legs, day):
    """Make cash of the legs whose value date is `day` or earlier. Return their currencies."""
    due = [(currency, dated) for currency, dated in legs if dated is not CASH and dated <= day]
    settled = set()
    for currency, dated in due:
        if amount := legs.pop((currency, dated)):
            legs[currency, CASH] += amount
            settled.add(currency)
    return settled


class PlainBook:
    """A book's positions. A leg is an amount, keyed by its currency and its value date."""

    def __init__(self, name, interest, day):
        self.name, self.interest = name, interest
        self.limits, self.state = PlainLimits(), "active"
        self.day = day  # the trading day from which legs are discounted
        self.legs = defaultdict(Decimal)  # with descendants
        self.own = defaultdict(Decimal)  # booked here by name
        self.valued = defaultdict(Decimal)  # the part of `legs` that has entered value
        self.waiting = {}  # kind of change -> its legs, until all of them have a rate
        self.changed_at = {}
        self.seen = {}  # id -> position change
        self.commands = {}  # id -> command
        self.cancelled = set()
        self.paid_in = 0.0
        self.carry = 0.0
        self.opening = dict.fromkeys((*PERIODS, "session"), 0.0)
        self.multipliers = None
        self.learnt_on = None

    def post(self, legs, is_trade):
        # Not in the docs: a waiting forward keeps its kind when it settles. So a cancel after
        # that does not offset it, and leaves its currency unpriced with a balance of zero.
        kind = is_trade, frozenset(legs)
        waiting = self.waiting.setdefault(kind, defaultdict(Decimal))
        for leg, amount in legs.items():
            self.legs[leg] += amount
            waiting[leg] += amount

    def value_waiting(self, prices):
        """Value the changes that need no missing rate, and say whether there were any."""
        ready = [kind for kind, legs in self.waiting.items() if not _unpriced(legs, prices)]
        for is_trade, keys in ready:
            for (currency, dated), amount in self.waiting.pop((is_trade, keys)).items():
                self.valued[currency, dated] += amount
                if amount and not is_trade:
                    self.paid_in += float(amount) * prices[currency]
        return bool(ready)

    def unpriced(self, prices):
        return sorted(set().union(*(_unpriced(legs, prices) for legs in self.waiting.values())))

    def balances(self):
        return {c: amount for (c, dated), amount in self.legs.items() if amount and dated is CASH}

    def forwards(self):
        by_date = defaultdict(dict)
        for (currency, dated), amount in self.legs.items():
            if amount and dated is not CASH:
                by_date[str(dated)][currency] = amount
        return dict(by_date)

    def discount(self, currency, dated):
        years = 0 if dated is CASH else (dated - self.day).days / 365
        return math.exp(-self.interest.get(currency, 0) * years)

    def exposures(self, prices):
        exposures = defaultdict(float)
        for (currency, dated), amount in self.valued.items():
            if amount:
                present = float(amount) * self.discount(currency, dated)
                exposures[currency] += present * prices[currency]
        return {currency: exposure for currency, exposure in exposures.items() if exposure}

    def value(self, prices):
        return sum(self.exposures(prices).values(), 0.0)

    def pnl(self, prices):
        gain = self.value(prices) - self.paid_in
        periods = (*PERIODS, "session") if self.limits.daytime_share else PERIODS
        return {period: gain - self.opening[period] for period in periods}

    def open_period(self, period, prices):
        self.opening[period] = self.value(prices) - self.paid_in

    def roll(self, day, opens_at, prices):
        """Step the forwards on to the trading day `day`, whose first instant is `opens_at`."""
        before = self.value(prices)
        self.day = day
        for legs in (self.legs, self.valued, *self.waiting.values()):
            turn_to_cash(legs, day)
        for currency in turn_to_cash(self.own, day):
            self.changed_at[currency] = max(opens_at, self.changed_at.get(currency, 0))
        self.carry += self.value(prices) - before


def _unpriced(legs, prices):
    return {c for (c, _), amount in legs.items() if amount and c not in prices}
