"""A book's balances, forwards and P&L as docs/positions.md words them. Nothing from streamproc."""

import math
from collections import defaultdict
from decimal import Decimal
from functools import cache

from tests.support.plain_limits import PERIODS, PlainLimits

CASH = None  # the value date of what is not a forward
TRADE, TRANSFER, INCOME = "trade", "transfer", "income"  # a fee is income, a statement a transfer


@cache
def lineage(name):
    parts = name.split("/")
    return ["/".join(parts[:depth]) for depth in range(1, len(parts) + 1)]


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
        self.legs = defaultdict(Decimal)  # with descendants, and without suspense
        self.own = defaultdict(Decimal)  # booked here by name
        self.valued = defaultdict(Decimal)  # the part of `legs` that has entered value
        self.waiting = {}  # kind of change -> its legs, until all of them have a rate
        self.changed_at = {}
        self.seen = {}  # id -> position change
        self.commands = {}  # id -> command
        self.trades = {}  # id -> PlainTrade
        self.statements = {}  # currency -> its latest statement
        self.early = {}  # id -> a change, and the book and id of the trade that it waits for
        self.refused = set()  # the ids of the changes that became dead letters
        self.paid_in = 0.0
        self.carry = 0.0
        self.opening = dict.fromkeys((*PERIODS, "session"), 0.0)
        self.multipliers = None
        self.learnt_on = None

    def use_id(self, change):
        self.seen[change["id"]] = change
        self.refused.discard(change["id"])
        self.early.pop(change["id"], None)

    def note_change(self, currency, ts):
        self.changed_at[currency] = max(ts, self.changed_at.get(currency, 0))

    def own_doubts(self):
        """Return the kind of each doubt, and what it is about, without the books below."""
        off_market = {("off_market", id) for id, trade in self.trades.items() if trade.fair_price}
        return off_market | {("refused_change", id) for id in self.refused}

    def own_suspense(self):
        return [trade.suspense for trade in self.trades.values() if trade.suspense]

    def dated(self, value_date):
        """Return the value date while it is still to come, and CASH from then on."""
        return value_date if value_date and value_date > self.day else CASH

    def post(self, kind, legs, rate=None):
        """Add legs, which wait to be valued. A transfer may give the `rate` at which it is."""
        for leg, amount in legs.items():
            self.legs[leg] += amount
            if rate is None:
                self.waiting.setdefault((kind, frozenset(legs)), defaultdict(Decimal))[leg] += (
                    amount
                )
            else:
                self.valued[leg] += amount
                self.paid_in += float(amount) * rate

    def value_waiting(self, prices):
        """Value the changes that need no missing rate, and say whether there were any."""
        ready = [kind for kind, legs in self.waiting.items() if not _unpriced(legs, prices)]
        for kind, keys in ready:
            for (currency, dated), amount in self.waiting.pop((kind, keys)).items():
                self.valued[currency, dated] += amount
                if amount and kind == TRANSFER:
                    self.paid_in += float(amount) * prices[currency]
        return bool(ready)

    def unpriced(self, prices):
        return sorted(set().union(*(_unpriced(legs, prices) for legs in self.waiting.values())))

    def holdings(self, suspense=()):
        """Return the amounts by value date and currency, with those that wait in suspense."""
        legs = defaultdict(Decimal, self.legs)
        for held in suspense:
            if not held.is_stated:
                legs[held.currency, self.dated(held.value_date)] += held.amount
        by_date = defaultdict(dict)
        for (currency, dated), amount in legs.items():
            if amount:
                by_date[dated][currency] = amount
        return by_date

    def balances(self, suspense=()):
        return self.holdings(suspense)[CASH]

    def forwards(self, suspense=()):
        return {str(dated): legs for dated, legs in self.holdings(suspense).items() if dated}

    def worth(self, suspense, prices):
        worth = 0.0
        for held in suspense:
            discount = self.discount(held.currency, self.dated(held.value_date))
            worth += float(held.amount) * discount * prices[held.currency]
        return worth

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
        for legs in (self.legs, self.valued):
            turn_to_cash(legs, day)
        waiting, self.waiting = self.waiting, {}
        for (kind, keys), legs in waiting.items():
            turn_to_cash(legs, day)
            keys = frozenset((c, self.dated(dated)) for c, dated in keys)
            merged = self.waiting.setdefault((kind, keys), defaultdict(Decimal))
            for leg, amount in legs.items():
                merged[leg] += amount
        for currency in turn_to_cash(self.own, day):
            self.note_change(currency, opens_at)
        self.carry += self.value(prices) - before
        self.value_waiting(prices)


def _unpriced(legs, prices):
    return {c for (c, _), amount in legs.items() if amount and c not in prices}
