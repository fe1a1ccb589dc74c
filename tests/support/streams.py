"""Seeded streams of events, with every awkward thing that a feed and a desk can do."""

import math
import random
from functools import cache
from typing import NamedTuple

from tests.support.driving import change, fixing, ms, tick, trade, transfer
from tests.support.plain_market import DAY, HOUR

DOLLARS = {"USD": 1, "EUR": 1.1, "GBP": 1.3, "JPY": 0.007, "CHF": 1.05, "SEK": 0.1, "TRY": 0.03}
BUSY_PAIRS = ("EUR/USD", "GBP/USD", "USD/JPY", "EUR/CHF", "EUR/GBP", "USD/CHF")
SLEEPY_PAIR = "EUR/SEK"  # falls silent for the middle of a stream
LATE_PAIR = "USD/TRY"  # has no rate for the first half
BOOKS = ("emea", "emea/spot", "emea/spot/ann", "emea/sales", "apac/tokyo", "apac", "solo")
# Just before summer time starts and ends, and before a month, a half-year and a year end.
STARTS = ("2025-03-05", "2025-06-25", "2025-10-22", "2025-12-24", "2024-02-26")
# Nearly any value is close to one of these steps, so that plain ticks change statuses often.
FINE_LADDER = [0.9**step for step in range(1, 25)]
CALENDARS = (
    {},
    {"day_ends": "16:30", "timezone": "Europe/London"},
    {"day_ends": "07:00", "timezone": "Pacific/Auckland"},
)


class Stream(NamedTuple):
    config: dict
    history: list
    events: list


@cache
def random_stream(seed, length=1500):
    """Of every four seeds, one learns from `history`, one from its own days, one is `normal`."""
    world = _World(seed)
    config = world.config(method="normal" if seed % 4 == 2 else "filtered")
    past = world.fixings(400) if seed % 4 < 2 else []
    history, events = (past, []) if seed % 4 == 0 else ([], past)
    events.append(world.fixing((*BUSY_PAIRS, SLEEPY_PAIR)))
    for step in range(length):
        events += world.step(step / length)
    return Stream(config, history, events)


class _World:
    def __init__(self, seed):
        self.seed, self.random = seed, random.Random(seed)
        self.now = ms(STARTS[seed % len(STARTS)] + "T09:00")
        self.dollars = dict(DOLLARS)
        self.changes = []

    def config(self, method):
        pick = self.random.choice
        return {
            "reporting_currency": ("EUR", "USD", "GBP")[self.seed % 3],
            "calendar": pick(CALENDARS),
            "model": {
                "method": method,
                "confidence": pick([0.95, 0.99]),
                "horizon": pick(["1d", "1d", "12h", "2d"]),
                "bar": pick(["15m", "1h", "4h", "1d"]),
                "decay": pick([0.8, 0.94]),
                "scenario_days": pick([265, 1000]),
                "warmup_days": pick([2, 10]),
                "warmup_volatility": 0.008,
            },
            "rates": {"stale_after": pick(["15m", "2h"])},
            # What is forgotten has its own tests: the plain engine remembers every id.
            "positions": {"remember_days": 5000},
            "defaults": self.limits(),
            "books": {name: self.limits() for name in ("emea", "emea/spot", "solo", "idle/desk")},
        }

    def limits(self):
        between, pick = self.random.uniform, self.random.choice
        loss = [
            {"year": between(2e5, 1e6)},
            {"month": between(5e4, 2e5)},
            {"day": between(5e3, 3e4)},
            {"half_year": between(2e5, 6e5), "week": between(2e4, 6e4)},
        ]
        return {
            "var": between(1e4, 6e4),
            "cvar": between(2e4, 9e4),
            "position": {pick(["USD", "EUR", "GBP"]): between(3e5, 1e6), "TRY": 1e7},
            "loss": pick(loss),
            "warn_at": pick([0.8, [0.5, 0.8, 0.9], FINE_LADDER, FINE_LADDER]),
        }

    def mid(self, pair):
        first, second = pair.split("/")
        return self.dollars[first] / self.dollars[second] * (1 + self.random.gauss(0, 1e-4))

    def move(self, currencies, size):
        for currency in currencies:
            fat = 5 if self.random.random() < 0.03 else 1
            self.dollars[currency] *= math.exp(self.random.gauss(0, size * fat))

    def fixing(self, pairs):
        return fixing({pair: self.mid(pair) for pair in pairs}, self.now)

    def fixings(self, days):
        ticks = []
        self.now -= (days + 1) * DAY
        for _ in range(days):
            self.now += DAY
            self.move(DOLLARS, 0.005)
            ticks.append(self.fixing((*BUSY_PAIRS, SLEEPY_PAIR)))
        self.now += DAY
        return ticks

    def step(self, progress):
        pairs = [*BUSY_PAIRS]
        pairs += [SLEEPY_PAIR] * (not 0.15 < progress < 0.85) + [LATE_PAIR] * (progress > 0.5)
        self.pass_time()
        luck, pair = self.random.random(), self.random.choice(pairs)
        self.move(pair.split("/"), 0.0008)
        if luck < 0.09:
            return [self.position_change()]
        if luck < 0.11:
            return self.trouble(pair)
        if luck < 0.15:
            self.now += self.random.choice([1000, 40_000, 4 * 60_000, HOUR // 3])
            return [{"type": "clock", "ts": self.now}]
        if luck < 0.3:
            return [self.fixing(self.random.sample(pairs, self.random.randint(2, len(pairs))))]
        mid = self.mid(pair)
        if luck < 0.6:
            sides = {"bid": mid * 0.9999, "ask": mid * 1.0001}
            return [{"type": "tick", "ts": self.now, "pair": pair, **sides}]
        return [tick(pair, mid, self.now)]

    def pass_time(self):
        luck = self.random.random()
        if luck < 0.0007:
            self.now += self.random.choice([20, 70, 200]) * DAY
        elif luck < 0.02:
            self.now += self.random.randrange(6 * HOUR, 40 * HOUR)
        elif luck < 0.025:
            self.now += -self.now % (HOUR // 2)  # the last instant of a bar, or of a day
        elif luck < 0.9:
            self.now += self.random.randrange(20_000)

    def trouble(self, pair):
        mid, now = self.mid(pair), self.now
        wild = tick(pair, mid * self.random.choice([0.9, 1.08, 4]), now)
        kind = self.random.randrange(7)
        if kind == 0:
            self.dollars[pair[:3]] *= self.random.choice([0.93, 1.07])
            return [tick(pair, self.mid(pair), now)]
        return [
            [wild],
            [wild, wild, tick(pair, mid * 0.8, now), tick(pair, mid, now)],
            [tick(pair, mid, now - self.random.choice([5000, 60_000, 3 * HOUR]))],
            [{"type": "tick", "ts": now, "pair": pair, "bid": mid * 1.01, "ask": mid}],
            [fixing({"CHF/JPY": 0, pair: mid}, now)],
            [tick(pair, -mid, now + DAY)],
        ][kind - 1]

    def position_change(self):
        pick, luck = self.random.choice, self.random.random()
        id, book = f"c{len(self.changes)}", pick(BOOKS[: 5 if len(self.changes) < 60 else 7])
        ts = self.now - pick([0, 0, 0, 0, 60_000, 3 * DAY])
        pair = pick([*BUSY_PAIRS, *BUSY_PAIRS, SLEEPY_PAIR, LATE_PAIR, "TRY/SEK"])
        currency = pick(pair.split("/"))
        dollars = self.random.gauss(0, 4e5)
        if self.changes and luck < 0.1:
            again = pick(self.changes)
            return again | {"amount": 7} if luck < 0.03 and "amount" in again else again
        if self.changes and luck < 0.3:
            earlier = pick(self.changes[-8:])
            made = change("cancel", id, ts, earlier["book"], trade_id=earlier["id"])
        elif luck < 0.42:
            amount = pick([0, round(dollars / DOLLARS[currency])])
            made = change("balance", id, ts, book, currency=currency, amount=amount)
        elif luck < 0.55:
            made = transfer(id, currency, f"{dollars / DOLLARS[currency]:.2f}", ts, book)
        else:
            amount, price = round(dollars / DOLLARS[pair[:3]]), f"{self.mid(pair):.6f}"
            made = trade(id, pair, amount, price, ts, book)
        self.changes.append(made)
        return made
