"""A book's balances, P&L and limits as docs/methods.md words them. Nothing from streamproc."""

import math
from collections import defaultdict
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

PERIODS = ("year", "half_year", "month", "week", "day")
SLACK = 0.001


def tail_rule(losses, confidence):
    alpha = (1 - Fraction(str(confidence))) * len(losses)  # counted in scenarios
    worst = sorted(losses, reverse=True)[: math.ceil(alpha)]
    return worst[-1], (sum(worst[:-1]) + float(alpha - len(worst) + 1) * worst[-1]) / float(alpha)


def period_of(period, day):
    return {
        "year": day.year,
        "half_year": (day.year, day.month > 6),
        "month": (day.year, day.month),
        "week": day - timedelta(days=day.weekday()),
        "day": day,
    }[period]


def parent_of(period, day):
    """The parent period of the one that holds `day`. A week is in the month of its Monday."""
    first = period_of("week", day) if period == "week" else day
    return period_of(PERIODS[PERIODS.index(period) - 1], first)


class PlainBook:
    def __init__(self, name):
        self.name = name
        self.balances = defaultdict(Decimal)  # with descendants
        self.own = defaultdict(Decimal)  # booked here by name
        self.changed_at = {}
        self.seen = {}
        self.cancelled = set()
        self.valued = defaultdict(Decimal)
        self.waiting = {}  # kind of change -> its legs, until all of them have a rate
        self.paid_in = 0.0
        self.opening = dict.fromkeys(PERIODS, 0.0)
        self.limits = None
        self.loss_limits = {}
        self.steps = defaultdict(int)  # how many levels each limit stands above
        self.data = "ok"
        self.state = "active"
        self.multipliers = None
        self.learnt_on = None

    def set_limits(self, limits):
        self.limits, above = limits, None
        for period in PERIODS:
            above = limits.get("loss", {}).get(period, None if above is None else above / 2)
            if above is not None:
                self.loss_limits[period] = above

    def post(self, legs, is_cash):
        waiting = self.waiting.setdefault((is_cash, frozenset(legs)), defaultdict(Decimal))
        for currency, amount in legs.items():
            self.balances[currency] += amount
            waiting[currency] += amount

    def settle(self, prices):
        """Values what can be valued, and says whether there was any."""
        ready = [k for k, v in self.waiting.items() if all(c in prices or not v[c] for c in v)]
        for kind in ready:
            for currency, amount in self.waiting.pop(kind).items():
                self.valued[currency] += amount
                if kind[0] and amount:
                    self.paid_in += float(amount) * prices[currency]
        return bool(ready)

    def unpriced(self, prices):
        legs = self.waiting.values()
        return sorted({c for leg in legs for c in leg if leg[c] and c not in prices})

    def exposures(self, prices):
        return {c: float(amount) * prices[c] for c, amount in self.valued.items() if amount}

    def pnl(self, prices):
        gain = sum(self.exposures(prices).values()) - self.paid_in
        return {period: gain - opening for period, opening in self.opening.items()}

    def turn(self, old, new, prices):
        """Opens the periods that start on the day `new`."""
        results = self.pnl(prices)
        for index, period in enumerate(PERIODS):
            if period_of(period, old) == period_of(period, new):
                continue
            self.opening[period] += results[period]
            if period in self.loss_limits and period not in self.limits["loss"]:
                parent = self.loss_limits[PERIODS[index - 1]]
                carried = max(0.0, self.loss_limits[period] + results[period] / 2)
                first = period == "half_year" or parent_of(period, old) != parent_of(period, new)
                self.loss_limits[period] = parent / 2 if first or carried >= parent else carried

    def measured(self, figures):
        """(value, threshold) of each limit but `data`."""
        limits = self.limits or {}
        found = {name: (figures[name], limits[name]) for name in ("var", "cvar") if name in limits}
        for currency, threshold in limits.get("position", {}).items():
            found[f"position:{currency}"] = (abs(float(self.balances[currency])), threshold)
        for period, threshold in self.loss_limits.items():
            found[f"loss_{period}"] = (max(0.0, -figures["pnl"][period]), threshold)
        return found

    def ladder(self):
        warn_at = self.limits.get("warn_at", 0.8)
        return [*(sorted(warn_at) if isinstance(warn_at, list) else [warn_at]), 1.0]

    def status(self, step):
        return "ok" if step == 0 else "breach" if step == len(self.ladder()) else "warning"

    def next_step(self, limit, value, threshold):
        levels, step = [share * threshold for share in self.ladder()], self.steps[limit]
        if limit.startswith("loss") and step == len(levels):
            return step
        while step < len(levels) and value > levels[step] + SLACK:
            step += 1
        while step > 0 and value <= 0.95 * levels[step - 1] + SLACK:
            step -= 1
        return step

    def own_state(self):
        breached = [name for name, step in self.steps.items() if self.status(step) == "breach"]
        if any(name.startswith("loss") for name in breached):
            return "close_only"
        return "reduce_only" if breached or self.data == "breach" else "active"
