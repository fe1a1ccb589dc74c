"""Books position changes as docs/methods.md words it. Nothing from streamproc."""

import pickle
from dataclasses import dataclass
from datetime import timedelta

from tests.support.plain_book import CASH, INCOME, TRADE, TRANSFER, lineage
from tests.support.plain_market import next_weekday
from tests.support.plain_trades import (
    PlainTrade,
    Suspense,
    currencies_of,
    exact,
    fee_of,
    is_same_deal,
    legs_of,
    value_date_of,
)

MAX_MOVE = 0.05


class Refused(Exception):
    """A change is a dead letter. `awaits` is the book and id of a trade that has not arrived."""

    def __init__(self, reason, awaits=None):
        self.reason, self.awaits = reason, awaits


@dataclass
class Statement:
    ts: int
    rate: float | None  # None until the currency has one


def parts_of(change):
    """Return the changes in a package, with its `ts` and `book`, or else the change itself."""
    stamp = {"ts": change["ts"], "book": change["book"]}
    return [stamp | part for part in change.get("changes", [change])]


def is_repeat(event, seen):
    """Say whether the event's id is among those `seen`, and refuse other content under it."""
    if event["id"] not in seen:
        return False
    unstamped = {"ts": None, "sent": None}
    if seen[event["id"]] | unstamped != event | unstamped:
        raise Refused("id_conflict")
    return True


def distance(price, fair_price):
    return abs(price / fair_price - 1)


class PlainChanges:
    """Books changes in the books of a `PlainEngine`, and leaves it to judge the limits."""

    def __init__(self, engine):
        self.engine = engine
        self.touched = set()  # the names of the books whose positions have changed

    def try_out(self, change):
        """Raise Refused if the change cannot be booked whole. Nothing is changed."""
        engine, books, touched = self.engine, self.engine.books, set(self.touched)
        root = lineage(change["book"])[0]
        tree = {name: book for name, book in books.items() if lineage(name)[0] == root}
        engine.books = pickle.loads(pickle.dumps(tree))  # as `deepcopy`, which is far slower
        try:
            self.book(change)
        finally:
            engine.books, self.touched = books, touched

    def book(self, change):
        for part in parts_of(change):
            book = self.engine.open_books(part["book"])[-1]
            if not is_repeat(part, book.seen):
                self.engine.give_defaults(book)
                getattr(self, f"book_{part['type']}")(book, part)
                self.touched.update(lineage(book.name))
                book.use_id(part)
        self.engine.open_books(change["book"])[-1].use_id(change)
        for part in parts_of(change):
            self.engine.books[part["book"]].refused.discard(change["id"])

    def book_early_corrections(self):
        """Book each change that was waiting for a trade that has now arrived."""
        books = self.engine.books
        while ready := [
            change
            for book in books.values()
            for change, (name, trade_id) in book.early.values()
            if name in books and trade_id in books[name].trades
        ]:
            change = min(ready, key=lambda each: each["ts"])
            del books[change["book"]].early[change["id"]]
            try:
                self.try_out(change)
            except Refused as refusal:
                self.engine.refuse(change, refusal, is_new=False)
            else:
                self.book(change)

    def book_transfer(self, book, change):
        self.move(book, TRANSFER, {change["currency"]: exact(change["amount"])}, change["ts"])

    def book_income(self, book, change):
        self.move(book, INCOME, {change["currency"]: exact(change["amount"])}, change["ts"])

    def book_balance(self, book, change):
        currency, ts = change["currency"], change["ts"]
        if ts < book.changed_at.get(currency, 0):
            raise Refused("out_of_order")
        missing = exact(change["amount"]) - book.own[currency, CASH]
        self.move(book, TRANSFER, {currency: missing}, ts)
        book.statements[currency].append(Statement(ts, self.engine.prices.get(currency)))
        for held in book.own_suspense():
            if (held.currency, book.dated(held.value_date)) == (currency, CASH):
                held.is_stated = True

    def book_trade(self, book, change):
        trade = book.trades[change["id"]] = PlainTrade(change)
        self.take_steps(book, trade.steps(), 1)
        if self.is_fresh(trade.terms, change["ts"]):
            self.judge(book, trade, [self.fair_price(book, trade.terms)])

    def book_amend(self, book, change):
        trade = book.trades.get(change["trade_id"])
        if trade is None:
            raise Refused("unknown_trade", awaits=(book.name, change["trade_id"]))
        ts, before, steps = trade.stamp(change), trade.terms, trade.steps()
        if before is None and (change["type"] == "cancel" or ts >= trade.cancelled_at):
            raise Refused("unknown_trade")
        trade.corrections.append(change)
        self.take_steps(book, [step for step in steps if step[0] > ts], -1)
        later = trade.steps()[sum(step[0] <= ts for step in steps) :]
        self.take_steps(book, later, 1)
        for _, terms, _ in trade.steps():
            cash = fee_of(terms) | ({} if book.dated(value_date_of(terms)) else legs_of(terms))
            for currency in cash:
                book.note_change(currency, ts)
        if not is_same_deal(before, trade.terms):
            self.judge_again(book, trade, before, ts)

    book_cancel = book_amend

    def take_steps(self, book, steps, direction):
        for ts, terms, sign in steps:
            legs = {c: direction * sign * amount for c, amount in legs_of(terms).items()}
            self.move(book, TRADE, legs, ts, value_date_of(terms))
            if fee := {c: direction * sign * amount for c, amount in fee_of(terms).items()}:
                self.move(book, INCOME, fee, ts)

    def move(self, book, kind, amounts, ts, value_date=None):
        """Add amounts to a book. Where a statement includes one, take its cash out again."""
        dated = book.dated(value_date)
        self.post(book, kind, {(currency, dated): amount for currency, amount in amounts.items()})
        if dated is not CASH:
            return
        for currency, amount in amounts.items():
            book.note_change(currency, max(ts, self.settles_at(value_date)))
            if statement := self.statement_with(book, currency, ts, value_date):
                rate = None if kind == TRANSFER else statement.rate
                self.post(book, TRANSFER, {(currency, CASH): -amount}, rate)

    def post(self, book, kind, legs, rate=None):
        for leg, amount in legs.items():
            book.own[leg] += amount
        for name in lineage(book.name):
            self.engine.books[name].post(kind, legs, rate)

    def settles_at(self, value_date):
        """Return the first instant of the first trading day that is not before the value date."""
        if value_date is None:
            return 0
        eve = value_date - timedelta(days=7)
        while next_weekday(eve) < value_date or eve.weekday() > 4:
            eve += timedelta(days=1)
        return self.engine.calendar.close(eve) + 1

    def statement_with(self, book, currency, ts, value_date):
        """Return the first statement that includes a change, if there is one."""
        earliest = max(ts + 1, self.settles_at(value_date))
        return next((each for each in book.statements[currency] if each.ts >= earliest), None)

    def is_fresh(self, terms, ts):
        engine, rates = self.engine, self.engine.rates
        if not engine.prices.keys() >= set(currencies_of(terms)):
            return False
        # A quote that is on the chains of both currencies cancels out of their price.
        first, second = ({pair for pair, _ in rates.chain(c)} for c in currencies_of(terms))
        at = engine.calendar.trading_time(ts)
        return all(abs(rates.quotes[pair].at - at) <= rates.stale_after for pair in first ^ second)

    def fair_price(self, book, terms):
        dated, prices = book.dated(value_date_of(terms)), self.engine.prices
        first, second = (prices[c] * book.discount(c, dated) for c in terms["pair"].split("/"))
        return first / second

    def judge(self, book, trade, sound_prices):
        """Put a trade in doubt if it is far from all of the prices, and hold back its gain."""
        terms, price = trade.terms, float(trade.terms["price"])
        nearest = min(sound_prices, key=lambda sound: distance(price, sound))
        if distance(price, nearest) <= MAX_MOVE:
            return
        trade.fair_price = nearest
        _, currency = currencies_of(terms)
        gain = legs_of(terms)[currency] - legs_of(terms, nearest)[currency]
        if gain > 0:
            trade.suspense = held = Suspense(currency, value_date_of(terms), gain)
            self.post(book, TRADE, {(currency, book.dated(held.value_date)): -gain})
            ts = trade.versions()[-1][0]
            if statement := self.statement_with(book, currency, ts, held.value_date):
                held.is_stated = True
                self.post(book, TRANSFER, {(currency, CASH): gain}, statement.rate)

    def judge_again(self, book, trade, before, ts):
        was_in_doubt = trade.fair_price is not None
        believed = trade.fair_price or float(before["price"])
        self.end_doubt(book, trade, ts)
        if (terms := trade.terms) is None:
            return
        is_fresh = any(self.is_fresh(terms, each) for each in (ts, trade.message["ts"]))
        if is_fresh or was_in_doubt:
            self.judge(book, trade, [self.fair_price(book, terms), believed])

    def end_doubt(self, book, trade, corrected_at=None):
        """Take a trade at its own price. A correction does so before it takes that price back."""
        held, trade.fair_price, trade.suspense = trade.suspense, None, None
        if held is None:
            return
        self.touched.update(lineage(book.name))
        self.post(book, TRADE, {(held.currency, book.dated(held.value_date)): held.amount})
        if held.is_stated:
            statement = corrected_at and self.statement_with(
                book, held.currency, corrected_at, held.value_date
            )
            rate = statement.rate if statement else None
            self.post(book, TRANSFER, {(held.currency, CASH): -held.amount}, rate)
