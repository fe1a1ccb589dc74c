"""Time, rates and covariance as docs/methods.md words them, with no thought for speed.

Nothing here comes from streamproc: this is what the engine is held to.
"""

import math
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from fractions import Fraction
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

HOUR = 3_600_000
DAY = 24 * HOUR
A_MONDAY = date(1969, 12, 29)


def span_ms(text):
    return int(text[:-1]) * {"s": 1000, "m": 60_000, "h": HOUR, "d": DAY, "w": 5 * DAY}[text[-1]]


def next_weekday(day):
    return day + timedelta(days=3 if day.weekday() == 4 else 1)


def tail_rule(losses, confidence):
    alpha = (1 - Fraction(str(confidence))) * len(losses)  # counted in scenarios
    worst = sorted(losses, reverse=True)[: math.ceil(alpha)]
    return worst[-1], (sum(worst[:-1]) + float(alpha - len(worst) + 1) * worst[-1]) / float(alpha)


class PlainCalendar:
    def __init__(self, day_ends="17:00", timezone="America/New_York", daytime="8h", **_):
        self.ends, self.zone = time.fromisoformat(day_ends), ZoneInfo(timezone)
        self.daytime = span_ms(daytime)
        self.day_of = cache(self.day_of)

    def close(self, day):
        return int(datetime.combine(day, self.ends, self.zone).timestamp()) * 1000

    def day_of(self, ts):
        day = date(1970, 1, 1) + timedelta(days=ts // DAY - 1)
        while day.weekday() > 4 or self.close(day) < ts:
            day += timedelta(days=1)
        return day

    def is_daytime(self, ts):
        """Like a day, the night includes its last instant."""
        return ts > self.close(self.day_of(ts)) - self.daytime

    def day_start(self, day):
        weeks, weekday = divmod((day - A_MONDAY).days, 7)
        return (5 * weeks + weekday) * DAY

    def trading_time(self, ts):
        day = self.day_of(ts)
        return self.day_start(day) + max(0, DAY - (self.close(day) - ts))

    def bar_end(self, ts, bar):
        """In trading time. The weekend is part of Monday's first bar."""
        start = self.day_start(self.day_of(ts))
        return start + bar * max(1, math.ceil((self.trading_time(ts) - start) / bar))


@dataclass
class Quote:
    mid: float
    ts: int
    at: int  # trading time
    silent_days: int = 0
    suspect: tuple | None = None  # (mid, ts)


class PlainRates:
    def __init__(self, home, calendar, stale_after="15m"):
        self.home, self.calendar, self.stale_after = home, calendar, span_ms(stale_after)
        self.quotes = {}  # by (first, second) currency
        self.links = {}  # currency -> the pair that takes it one step towards home
        self.stale_pairs = set()

    def quote(self, pair, mid, ts):
        """Returns whether the mark moved to it, and the reasons for what was rejected."""
        last, reasons = self.quotes.get(pair), []
        at = self.calendar.trading_time(ts)
        if last is not None:
            if ts < last.ts or (last.suspect and ts < last.suspect[1]):
                return False, ["out_of_order"]
            confirmed = False
            if last.suspect and ts > last.suspect[1]:
                confirmed = abs(math.log(mid / last.suspect[0])) < abs(math.log(mid / last.mid))
                last.suspect = None
                reasons = [] if confirmed else ["unconfirmed_jump"]
            ratio = mid / last.mid
            sudden = abs(ratio - 1) > 0.05 and at - last.at < HOUR
            if not confirmed and (sudden or max(ratio, 1 / ratio) > 3):
                if last.suspect and last.suspect[0] != mid:
                    reasons.append("unconfirmed_jump")
                last.suspect = (mid, ts)
                return False, reasons
        self.quotes[pair] = Quote(mid, ts, at, suspect=last and last.suspect)
        return True, reasons

    def relink(self, now):
        at = self.calendar.trading_time(now)
        self.stale_pairs = {p for p, q in self.quotes.items() if at - q.at > self.stale_after}
        links = {}
        self._spread(links, self.quotes.keys() - self.stale_pairs)
        self.links = self.links | links
        self._spread(self.links, self.quotes.keys())

    def _spread(self, links, pairs):
        while True:
            reached, offers = {self.home, *links}, {}
            for pair in pairs:
                for near, far in (pair, pair[::-1]):
                    if near in reached and far not in reached:
                        rank = (len(self.chain(near, links)), near != "USD", near != "EUR", near)
                        offers.setdefault(far, []).append((rank, pair))
            if not offers:
                return
            links.update({far: min(ways)[1] for far, ways in offers.items()})

    def chain(self, currency, links=None):
        steps = []
        while currency != self.home:
            pair = (self.links if links is None else links)[currency]
            steps.append((pair, 1 if pair[0] == currency else -1))
            currency = pair[1] if pair[0] == currency else pair[0]
        return steps

    def prices(self):
        return {
            currency: math.prod(self.quotes[p].mid ** power for p, power in self.chain(currency))
            for currency in (self.home, *self.links)
        }

    def is_stale(self, currency):
        return any(pair in self.stale_pairs for pair, _ in self.chain(currency))

    def is_waiting(self, currency):
        return any(self.quotes[pair].suspect for pair, _ in self.chain(currency))


class Span:
    """Returns since the last close of a bar, or of a day."""

    def __init__(self):
        self.opening = {}  # prices at that close
        self.closed_at = None
        self.ticked = False

    def returns(self, prices):
        return {c: math.log(prices[c] / opening) for c, opening in self.opening.items()}

    def close(self, prices, at):
        """Returns (r, h), or None if this is the first close."""
        ended = None
        if self.closed_at is not None:
            ended = self.returns(prices), (at - self.closed_at) / DAY
        self.opening, self.closed_at, self.ticked = dict(prices), at, False
        return ended


class PlainModel:
    """The covariance and the scenarios, over a list of currencies fixed beforehand."""

    def __init__(self, home, currencies, settings):
        self.names = sorted(set(currencies) - {home})
        self.settings = settings
        self.decay = settings.get("decay", 0.94) ** (
            DAY / span_ms(settings.get("decay_period", "1d"))
        )
        size = len(self.names)
        self.sums, self.weights, self.days = np.zeros((size, size)), np.zeros(size), np.zeros(size)
        self.bar, self.day = Span(), Span()
        self.scenarios = []  # (each currency's gain, Σ at the day's start, who was usable)
        self.estimate()
        self.day_start = self.sigma, self.warm

    def vector(self, amounts):
        return np.array([amounts.get(name, 0.0) for name in self.names])

    def estimate(self):
        """Work out which currencies are `warm`, and the daily covariance `sigma`."""
        warm = (self.weights > 0) & (self.days >= self.settings.get("warmup_days", 10) - 1e-9)
        weights = np.where(warm, self.weights, 1.0)
        sigma = self.sums / np.sqrt(np.outer(weights, weights)) * np.outer(warm, warm)
        self.sigma = sigma + np.diag(~warm * self.settings.get("warmup_volatility", 0.02) ** 2)
        self.warm = warm

    def close_bar(self, prices, at):
        if self.bar.ticked and (ended := self.bar.close(prices, at)):
            returns, h = ended
            r, d = self.vector(returns), self.decay**h
            running = np.array([name in returns for name in self.names])
            self.sums = d * self.sums + (1 - d) * np.outer(r, r) / h
            self.weights = d * self.weights + (1 - d) * running
            self.days = self.days + h * running
            self.estimate()

    def close_day(self, prices, at):
        if self.day.ticked and (ended := self.day.close(prices, at)):
            returns, h = ended
            sigma, warm = self.day_start
            usable = warm & np.array([name in returns for name in self.names])
            self.scenarios.append((np.exp(self.vector(returns) / math.sqrt(h)) - 1, sigma, usable))
            self.scenarios = self.scenarios[-self.settings.get("scenario_days", 1000) :]
        self.day_start = self.sigma, self.warm

    def standardised_losses(self, e):
        if not self.scenarios:
            return []
        gains, sigmas, usable = (np.array(column) for column in zip(*self.scenarios, strict=True))
        variances = sigmas @ e @ e
        kept = usable[:, e != 0].all(axis=1) & (variances > 0)
        return list(-(gains @ e)[kept] / np.sqrt(variances[kept]))
