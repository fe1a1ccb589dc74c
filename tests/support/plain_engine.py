"""The whole engine, recomputed in full after every event from the rules in docs/methods.md.

It imports nothing from streamproc. It takes well-formed events as dictionaries, with `ts` in
milliseconds and pairs written `EUR/USD`, each pair always the same way round.
"""

import math
from decimal import Decimal
from statistics import NormalDist

from tests.support.plain_book import PERIODS, PlainBook, period_of, tail_rule
from tests.support.plain_market import (
    DAY,
    PlainCalendar,
    PlainModel,
    PlainRates,
    next_weekday,
    span_ms,
)

STATES = ("active", "reduce_only", "close_only")


def lineage(name):
    parts = name.split("/")
    return ["/".join(parts[:depth]) for depth in range(1, len(parts) + 1)]


class PlainEngine:
    def __init__(self, config, currencies):
        self.config, self.home = config, config["reporting_currency"]
        self.settings = config.get("model", {})
        self.calendar = PlainCalendar(**config.get("calendar", {}))
        self.rates = PlainRates(self.home, self.calendar, **config.get("rates", {}))
        self.model = PlainModel(self.home, currencies, self.settings)
        self.bar = span_ms(self.settings.get("bar", "1h"))
        self.prices = {self.home: 1.0}
        self.now = None
        self.books = {}
        self.quoted_today = set()
        self.records, self.rejections = [], []

    def warm(self, ticks):
        """Takes the model, and nothing else, from a run over earlier ticks."""
        past = PlainEngine(self.config | {"books": {}}, self.model.names)
        for tick in ticks:
            past.apply(tick)
        past.advance(past.calendar.close(past.day) + 1)
        self.model = past.model
        for span in (self.model.bar, self.model.day):
            span.opening, span.closed_at = {}, None

    def apply(self, event):
        """Leaves what the event caused in `records` and `rejections`."""
        self.records, self.rejections = [], []
        if event["type"] == "clock":
            self.advance(event["ts"])
            self.reprice()
            self.check()
        elif event["type"] == "tick":
            self.tick(event)
        else:
            self.change(event)

    @property
    def day(self):
        return self.calendar.day_of(self.now)

    def advance(self, ts):
        if self.now is None:
            self.now = ts
            for name in self.config.get("books", {}):
                self.open_books(name)
        if ts <= self.now:
            return
        day, bar_end = self.day, self.calendar.bar_end(self.now, self.bar)
        self.now = ts
        if self.calendar.bar_end(ts, self.bar) == bar_end:
            return
        self.model.close_bar(self.prices, bar_end)
        if day != self.day:
            self.end_day(day)
        self.check()
        while day != self.day:
            self.turn(day, next_weekday(day))
            day = next_weekday(day)

    def end_day(self, day):
        self.model.close_day(self.prices, self.calendar.day_start(day) + DAY)
        for book in self.books.values():
            self.learn(book)
        for pair, quote in self.rates.quotes.items():
            quote.silent_days += bool(self.quoted_today) and pair not in self.quoted_today
        self.quoted_today = set()

    def turn(self, old, new):
        for book in self.books.values():
            book.turn(old, new, self.prices)
            for period in PERIODS:
                limit = f"loss_{period}"
                if period_of(period, old) != period_of(period, new) and book.steps.get(limit):
                    self.step(book, limit, 0, 0.0, book.loss_limits[period])
        self.check()

    def tick(self, event):
        accepted, woken, heard = False, set(), False
        marks = []
        for quote in event.get("quotes", [event]):
            bid, ask = quote.get("bid", quote.get("mid")), quote.get("ask", quote.get("mid"))
            pair = tuple(quote["pair"].split("/"))
            last = self.rates.quotes.get(pair)
            if min(bid, ask) <= 0:
                self.rejections.append("bad_price")
            elif bid > ask * 1.001:
                self.rejections.append("crossed_quote")
            elif last and event["ts"] < (last.suspect[1] if last.suspect else last.ts):
                self.rejections.append("out_of_order")
            else:
                marks.append((pair, (bid + ask) / 2))
        for pair, mid in marks:
            if not heard:
                self.advance(event["ts"])
            heard, last = True, self.rates.quotes.get(pair)
            taken, reasons = self.rates.quote(pair, mid, event["ts"])
            self.rejections += reasons
            if taken:
                accepted = True
                self.quoted_today.add(pair)
                if last and last.silent_days > 10:
                    woken.add(pair)
        if accepted:
            self.model.bar.ticked = self.model.day.ticked = True
        if heard:
            self.reprice(woken)
            self.check()

    def reprice(self, woken=frozenset()):
        rates, before = self.rates, self.prices
        dormant = woken | {pair for pair, quote in rates.quotes.items() if quote.silent_days > 10}
        asleep = [c for c in before if any(pair in dormant for pair, _ in rates.chain(c))]
        rates.relink(self.now)
        self.prices = rates.prices()
        for currency in asleep:
            if not any(rates.quotes[pair].silent_days > 10 for pair, _ in rates.chain(currency)):
                for span in (self.model.bar, self.model.day):
                    if currency in span.opening:
                        span.opening[currency] *= self.prices[currency] / before[currency]
        for book in self.books.values():
            if book.settle(self.prices):
                self.relearn_if_changed(book)

    def open_books(self, name):
        for path in lineage(name):
            if path not in self.books:
                self.books[path] = PlainBook(path)
                if path in self.config.get("books", {}):
                    self.books[path].set_limits(self.config["books"][path])
        return [self.books[path] for path in lineage(name)]

    def change(self, event):
        book = self.books.get(event["book"]) or PlainBook(event["book"])
        if event["id"] in book.seen:
            if book.seen[event["id"]] != event:
                self.rejections.append("id_conflict")
            return
        legs = self.legs(book, event)
        if isinstance(legs, str):
            self.rejections.append(legs)
            return
        self.advance(event["ts"])
        self.reprice()
        family = self.open_books(event["book"])
        book = family[-1]
        book.seen[event["id"]] = event
        if book.limits is None:
            book.set_limits(self.config.get("defaults", {}))
        for currency, amount in legs.items():
            book.own[currency] += amount
            book.changed_at[currency] = max(event["ts"], book.changed_at.get(currency, 0))
        for member in family:
            member.post(legs, is_cash=event["type"] in ("transfer", "balance"))
            member.settle(self.prices)
            self.relearn_if_changed(member)
        self.check()

    def legs(self, book, event):
        """What a change adds to each balance, or the reason for refusing it."""
        if event["type"] == "cancel":
            trade = book.seen.get(event["trade_id"], {})
            if trade.get("type") != "trade" or trade["id"] in book.cancelled:
                return "unknown_trade"
            book.cancelled.add(trade["id"])
            return {currency: -amount for currency, amount in self.legs(book, trade).items()}
        amount = Decimal(str(event["amount"]))
        if event["type"] == "trade":
            first, second = event["pair"].split("/")
            return {first: amount, second: -amount * Decimal(str(event["price"]))}
        currency = event["currency"]
        if event["type"] == "transfer":
            return {currency: amount}
        if event["ts"] < book.changed_at.get(currency, 0):
            return "out_of_order"
        return {currency: amount - book.own[currency]}

    def learn(self, book):
        book.learnt_on = self.model.vector(book.exposures(self.prices))
        book.multipliers = None
        if self.settings.get("method", "filtered") == "filtered":
            losses = self.model.standardised_losses(book.learnt_on)
            if len(losses) >= 250:
                book.multipliers = tail_rule(losses, self.settings.get("confidence", 0.99))

    def relearn_if_changed(self, book):
        e, old = self.model.vector(book.exposures(self.prices)), book.learnt_on
        sigma = self.model.sigma()
        scale = 0 if old is None else math.sqrt((e @ sigma @ e) * (old @ sigma @ old))
        if scale == 0 or e @ sigma @ old < 0.9 * scale:
            self.learn(book)

    def figures(self, book):
        model, exposures = self.model, book.exposures(self.prices)
        e, sigma = model.vector(exposures), model.sigma()
        variance = settled = max(0.0, e @ sigma @ e)
        bar_pnl = e @ model.vector(model.bar.returns(self.prices))
        if bar_pnl:
            h = (self.calendar.bar_end(self.now, self.bar) - model.bar.closed_at) / DAY
            d = model.decay**h
            variance = max(settled, d * settled + (1 - d) * bar_pnl**2 / h)
        confidence = self.settings.get("confidence", 0.99)
        z = NormalDist().inv_cdf(confidence)
        to_var, to_cvar = book.multipliers or (z, NormalDist().pdf(z) / (1 - confidence))
        scaled = math.sqrt(variance * span_ms(self.settings.get("horizon", "1d")) / DAY)
        shares = e * (sigma @ e) / settled if settled else 0 * e
        held = list(exposures)
        cold = {name for name, warm in zip(model.names, model.warm(), strict=True) if not warm}
        return {
            "balances": {c: amount for c, amount in book.balances.items() if amount},
            "exposures": exposures,
            "value": sum(exposures.values()),
            "pnl": book.pnl(self.prices),
            "method": "filtered" if book.multipliers else "normal",
            "deviation": math.sqrt(settled),
            "bar_pnl": bar_pnl,
            "volatility": math.sqrt(variance),
            "var": scaled * to_var,
            "cvar": scaled * to_cvar,
            "components": dict(zip(model.names, scaled * to_var * shares, strict=True)),
            "unpriced": book.unpriced(self.prices),
            "stale": sorted(c for c in held if self.rates.is_stale(c)),
            "waiting": sorted(c for c in held if self.rates.is_waiting(c)),
            "warming_up": sorted(cold.intersection(held)),
        }

    def check(self):
        for book in self.books.values():
            figures = self.figures(book)
            for limit, (value, threshold) in book.measured(figures).items():
                self.step(book, limit, book.next_step(limit, value, threshold), value, threshold)
            doubtful = figures["stale"] or figures["waiting"]
            data = "breach" if figures["unpriced"] else "warning" if doubtful else "ok"
            if data != book.data and book.limits is not None:
                self.record("limit", book, limit="data", status=data, previous=book.data)
                book.data = data
        for book in self.books.values():
            state = max((self.books[p].own_state() for p in lineage(book.name)), key=STATES.index)
            if state != book.state:
                self.record("state", book, trading_state=state, previous=book.state)
                book.state = state

    def step(self, book, limit, step, value, threshold):
        if step != book.steps[limit]:
            change = {"status": book.status(step), "previous": book.status(book.steps[limit])}
            self.record("limit", book, limit=limit, value=value, threshold=threshold, **change)
            book.steps[limit] = step

    def record(self, kind, book, **fields):
        self.records.append({"type": kind, "ts": self.now, "book": book.name, **fields})
