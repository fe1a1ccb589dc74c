"""Books position changes as docs/positions.md words it. Nothing from streamproc."""

import pickle
from dataclasses import dataclass
from datetime import timedelta

from tests.support.plain_book import CASH, INCOME, TRADE, TRANSFER, lineage
from tests.support.plain_limits import opening_periods
from tests.support.plain_market import DAY, next_weekday
from tests.support.plain_trades import (
    Moment,
    PlainTrade,
    Suspense,
    currencies_of,
    exact,
    fee_of,
    is_same_deal,
    legs_of,
    value_date_of,
)

MAX_MOVE, MAX_FACTOR = 0.05, 3


class Refused(Exception):
    """A change is a dead letter. `awaits` is the book and id of a trade that has not arrived."""

    def __init__(self, reason, awaits=None):
        self.reason, self.awaits = reason, awaits


@dataclass
class Statement:
    moment: Moment
    rate: float | None  # None if the currency had none


def parts_of(change):
    """Return the changes in a package, with its `ts` and `book`, or else the change itself."""
    stamp = {"ts": change["ts"], "book": change["book"]}
    to_come = [stamp | part for part in change.get("changes", [change])]
    parts, early = [], {}
    while to_come:
        part = to_come.pop(0)
        corrected = part["book"], part.get("trade_id")
        if any(corrected == (later["book"], later["id"]) for later in to_come):
            early.setdefault(corrected, []).append(part)
        else:
            parts += [part, *early.pop((part["book"], part["id"]), [])]
    return parts + [part for waiting in early.values() for part in waiting]


def is_repeat(event, seen):
    """Say whether the event's id is among those `seen`, and refuse other content under it."""
    if event["id"] not in seen:
        return False
    unstamped = {"ts": None, "sent": None}
    if seen[event["id"]] | unstamped != event | unstamped:
        raise Refused("id_conflict")
    return True


def is_near(terms, price):
    return abs(float(terms["price"]) / price - 1) <= MAX_MOVE


class PlainChanges:
    """Books changes in the books of a `PlainEngine`, and leaves it to judge the limits."""

    def __init__(self, engine):
        self.engine = engine

    def try_out(self, change):
        """Raise Refused if the change cannot be booked whole. Nothing is changed."""
        engine, books = self.engine, self.engine.books
        names = {name for part in (change, *parts_of(change)) for name in lineage(part["book"])}
        named = {name: books[name] for name in names & books.keys()}
        engine.books = pickle.loads(pickle.dumps(named))  # as `deepcopy`, which is far slower
        try:
            self.book(change, is_trial=True)
        finally:
            engine.books = books

    def book(self, change, is_trial=False):
        for part in parts_of(change):
            book = self.engine.open_books(part["book"])[-1]
            if is_repeat(part, book.seen):
                continue
            self.engine.give_defaults(book)
            moment = Moment(part["ts"], arrival=len(book.seen))
            getattr(self, f"book_{part['type']}")(book, part, moment)
            book.use_id(part)
            if not is_trial:
                # Not in the docs: each change in a package can cause a refit.
                self.engine.value_change(book)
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
            if name in books and trade_id in books[name].seen
        ]:
            change = min(ready, key=lambda each: each["ts"])
            del books[change["book"]].early[change["id"]]
            try:
                self.try_out(change)
            except Refused as refusal:
                self.engine.refuse(change, refusal)
            else:
                self.book(change)

    def book_transfer(self, book, change, moment):
        self.move(book, TRANSFER, {change["currency"]: exact(change["amount"])}, moment)

    def book_income(self, book, change, moment):
        self.move(book, INCOME, {change["currency"]: exact(change["amount"])}, moment)

    def book_balance(self, book, change, moment):
        currency = change["currency"]
        if moment.ts < book.changed_at.get(currency, 0):
            raise Refused("out_of_order")
        missing = exact(change["amount"]) - book.own[currency, CASH]
        self.move(book, TRANSFER, {currency: missing}, moment)
        book.statements[currency] = Statement(moment, self.engine.prices.get(currency))
        for held in book.own_suspense():
            if (held.currency, book.dated(held.value_date)) == (currency, CASH):
                held.is_stated = True

    def book_trade(self, book, change, moment):
        trade = book.trades[change["id"]] = PlainTrade(change, moment)
        self.take_steps(book, trade.steps(), 1)
        terms = trade.terms
        if self.can_judge(book, terms, moment.ts):
            fair = self.fair_price(book, terms)
            if not is_near(terms, fair):
                self.put_in_doubt(book, trade, fair)

    def book_correction(self, book, change, moment):
        id = change["trade_id"]
        if id not in book.trades:
            raise Refused("unknown_trade", awaits=None if id in book.seen else (book.name, id))
        trade = book.trades[id]
        before, old_steps = trade.terms, trade.steps()
        if before is None and (change["type"] == "cancel" or moment.ts >= trade.cancelled_at):
            raise Refused("unknown_trade")
        trade.corrections.append((change, moment))
        new_steps = trade.steps()
        self.take_steps(book, [step for step in old_steps if step not in new_steps], -1)
        self.take_steps(book, [step for step in new_steps if step not in old_steps], 1)
        if not is_same_deal(before, trade.terms):
            self.judge_again(book, trade, before)

    book_amend = book_cancel = book_correction

    def take_steps(self, book, steps, direction):
        for moment, terms, sign in steps:
            legs = {c: direction * sign * amount for c, amount in legs_of(terms).items()}
            self.move(book, TRADE, legs, moment, value_date_of(terms))
            if fee := {c: direction * sign * amount for c, amount in fee_of(terms).items()}:
                self.move(book, INCOME, fee, moment)

    def move(self, book, kind, amounts, moment, value_date=None):
        """Add amounts to a book. Where a statement includes one, take its cash out again."""
        dated = book.dated(value_date)
        self.post(book, kind, {(currency, dated): amount for currency, amount in amounts.items()})
        if dated is not CASH:
            return
        for currency, amount in amounts.items():
            book.note_change(currency, max(moment.ts, self.settles_at(value_date)))
            if statement := self.statement_with(book, currency, moment, value_date):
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

    def statement_with(self, book, currency, moment, value_date):
        """Return the currency's latest statement, if that includes a change."""
        latest = book.statements.get(currency)
        if latest and latest.moment > moment and latest.moment.ts >= self.settles_at(value_date):
            return latest
        return None

    def can_judge(self, book, terms, ts):
        engine, rates = self.engine, self.engine.rates
        if not engine.prices.keys() >= set(currencies_of(terms)):
            return False
        # A quote that is on the chains of both currencies cancels out of their price.
        first, second = ({pair for pair, _ in rates.chain(c)} for c in currencies_of(terms))
        at = engine.calendar.trading_time(ts)
        age = max(abs(rates.quotes[pair].at - at) for pair in first ^ second)
        ratio = float(terms["price"]) / self.fair_price(book, terms)
        is_slip = not 1 / MAX_FACTOR <= ratio <= MAX_FACTOR
        return age <= rates.stale_after or (is_slip and age <= 5 * DAY)

    def fair_price(self, book, terms):
        dated, prices = book.dated(value_date_of(terms)), self.engine.prices
        first, second = (prices[c] * book.discount(c, dated) for c in terms["pair"].split("/"))
        return first / second

    def put_in_doubt(self, book, trade, fair_price):
        """Raise a trade's doubt, and hold back its gain against the fair price."""
        moment, terms = trade.versions()[-1]
        trade.fair_price, trade.doubted_at = fair_price, self.engine.now
        self.engine.note_new_doubt(book)
        _, currency = currencies_of(terms)
        gain = legs_of(terms)[currency] - legs_of(terms, fair_price)[currency]
        if gain > 0:
            trade.suspense = held = Suspense(currency, value_date_of(terms), gain)
            self.post(book, TRADE, {(currency, book.dated(held.value_date)): -gain})
            if statement := self.statement_with(book, currency, moment, held.value_date):
                held.is_stated = True
                self.post(book, TRANSFER, {(currency, CASH): gain}, statement.rate)

    def judge_again(self, book, trade, before):
        was_in_doubt = trade.fair_price is not None
        believed = trade.fair_price or float(before["price"])
        moment, terms = trade.versions()[-1]
        if was_in_doubt and trade.suspense is None:
            self.return_loss(book, trade, before)
        self.end_doubt(book, trade, moment)
        if terms is None:
            return
        can_judge = any(self.can_judge(book, terms, ts) for ts in (moment.ts, trade.moment.ts))
        if (can_judge or was_in_doubt) and not is_near(terms, fair := self.fair_price(book, terms)):
            believed *= fair / self.fair_price(book, before)
            if is_near({"price": believed}, fair) or not is_near(terms, believed):
                is_believable = 1 / MAX_FACTOR <= believed / fair <= MAX_FACTOR
                self.put_in_doubt(book, trade, believed if is_believable else fair)

    def return_loss(self, book, trade, terms):
        """Keep an off-market loss that is taken back out of the periods that never bore it."""
        engine, then = self.engine, trade.doubted_at
        _, currency = currencies_of(terms)
        lost = float(legs_of(terms, trade.fair_price)[currency] - legs_of(terms)[currency])
        lost *= engine.prices[currency] * book.discount(currency, book.dated(value_date_of(terms)))
        periods = opening_periods(engine.calendar.day_of(then), engine.day)
        if periods or engine.calendar.is_daytime(then) != engine.is_daytime:
            periods.append("session")
        for name in lineage(book.name):
            for period in periods:
                engine.books[name].opening[period] += lost

    def end_doubt(self, book, trade, corrected_at=None):
        """Take a trade at its own price. A correction does so before it takes that price back."""
        held, trade.fair_price, trade.suspense = trade.suspense, None, None
        if held is None:
            return
        self.post(book, TRADE, {(held.currency, book.dated(held.value_date)): held.amount})
        if held.is_stated:
            statement = corrected_at and self.statement_with(
                book, held.currency, corrected_at, held.value_date
            )
            rate = statement.rate if statement else None
            self.post(book, TRANSFER, {(held.currency, CASH): -held.amount}, rate)
