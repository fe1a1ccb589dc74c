"""In whatever order a tree's changes arrive, it ends as their order of `ts` says, or is in doubt.

What it should end with is worked out here by adding the changes up. The sum leaves out those that
the books doubt, so an order that ends in doubt is checked as closely as one that does not.
"""

import random
from collections import Counter, defaultdict
from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support.changes import accept
from tests.support.driving import MONDAY, Desk, change, fixing
from tests.support.plain_book import CASH, lineage, turn_to_cash
from tests.support.plain_changes import parts_of
from tests.support.plain_market import DAY, HOUR, PlainCalendar
from tests.support.plain_trades import amended, exact, fee_of, legs_of, value_date_of

BOOKS = ("emea", "emea/spot", "emea/spot/ann")
DOLLARS = {"USD": 1, "EUR": 1.25, "GBP": 1.6}
PAIRS = ("EUR/USD", "GBP/USD", "EUR/GBP")
# What a price is multiplied by. None is near `max_move` from the market, or from another.
MISPRICINGS = (1, 1, 0.999, 1.002, 0.99, 0.8, 1.3)
CALENDAR = PlainCalendar()
END = MONDAY + 9 * DAY
HISTORIES, ORDERS, LENGTH = 25, 4, 14


def mid(pair):
    return DOLLARS[pair[:3]] / DOLLARS[pair[4:]]


class History:
    """A tree's changes over about a week, each of which can be booked in its turn."""

    def __init__(self, rng):
        self.rng, self.now, self.changes = rng, MONDAY, []
        self.live = []  # the trades that have not been cancelled
        for number in range(LENGTH):
            self.now += rng.choice([1, 60_000, 5 * HOUR, 14 * HOUR])
            if rng.random() < 0.15:
                parts = [self.make(f"c{number}.{part}") for part in range(rng.randint(2, 3))]
                parts = [{key: part[key] for key in part if key != "ts"} for part in parts]
                made = change("package", f"c{number}", self.now, rng.choice(BOOKS), changes=parts)
            else:
                made = self.make(f"c{number}")
            self.changes.append(made)

    def make(self, id):
        pick = self.rng.choice
        kinds = ["trade"] * 3 + ["balance"] * 2 + ["transfer", "income"]
        kind = pick(kinds + ["amend", "amend", "amend", "cancel"] * bool(self.live))
        book = pick([*BOOKS, BOOKS[1], BOOKS[1], BOOKS[1]])
        if kind == "trade":
            pair = pick(PAIRS)
            terms = self.some_terms(pair, 4) | {"amount": self.amount(), "price": self.price(pair)}
            self.live.append(change(kind, id, self.now, book, pair=pair, **terms))
            return self.live[-1]
        if kind in ("amend", "cancel"):
            trade = pick(self.live[-2:])
            terms = self.some_terms(trade["pair"], 2) if kind == "amend" else {}
            if kind == "cancel":
                self.live.remove(trade)
            return change(kind, id, self.now, trade["book"], trade_id=trade["id"], **terms)
        return change(kind, id, self.now, book, currency=pick([*DOLLARS]), amount=self.amount())

    def some_terms(self, pair, count):
        pick = self.rng.choice
        terms = [
            {"amount": self.amount()},
            {"price": self.price(pair)},
            {"side": pick(["buy", "sell"])},
            {"dealt_currency": pick(pair.split("/"))},
            {"fee": self.rng.randint(-50, 500), "fee_currency": pick([*DOLLARS])},
            {"value_date": str(CALENDAR.day_of(self.now) + timedelta(days=pick([0, 1, 1, 2, 60])))},
        ]
        return {key: term[key] for term in self.rng.sample(terms, count) for key in term}

    def amount(self):
        return self.rng.choice([-1, 1]) * self.rng.randint(1000, 900_000)

    def price(self, pair):
        return f"{mid(pair) * self.rng.choice(MISPRICINGS):.6f}"


def add_up(changes):
    """Return each book's own legs at the end, by currency and value date, and its live trades."""
    held, trades = defaultdict(lambda: defaultdict(Decimal)), {}

    def add(legs, terms, sign):
        for currency, amount in legs_of(terms).items():
            legs[currency, value_date_of(terms)] += sign * amount
        for currency, amount in fee_of(terms).items():
            legs[currency, CASH] += sign * amount

    for part in (part for each in changes for part in parts_of(each)):
        kind, legs = part["type"], held[part["book"]]
        key = part["book"], part.get("trade_id", part["id"])
        if kind == "balance":
            turn_to_cash(legs, CALENDAR.day_of(part["ts"]))
            legs[part["currency"], CASH] = exact(part["amount"])
        if kind in ("transfer", "income"):
            legs[part["currency"], CASH] += exact(part["amount"])
        if kind in ("amend", "cancel"):
            add(legs, trades[key], -1)
        if kind in ("trade", "amend"):
            trades[key] = amended(trades.get(key, {}), part)
            add(legs, trades[key], 1)
        if kind == "cancel":
            del trades[key]
    for legs in held.values():
        turn_to_cash(legs, CALENDAR.day_of(END))
    return held, trades


def holdings_of(name, changes):
    """Return what a book and those below it should hold, by currency and value date."""
    total = defaultdict(Decimal)
    for book, legs in add_up(changes)[0].items():
        for (currency, dated), amount in legs.items():
            total[currency, dated and str(dated)] += amount * (name in lineage(book))
    return {leg: amount for leg, amount in total.items() if amount}


def holdings_in(snapshot):
    by_date = {CASH: snapshot["balances"], **snapshot["forwards"]}
    held = {(c, dated): Decimal(legs[c]) for dated, legs in by_date.items() for c in legs}
    return {leg: amount for leg, amount in held.items() if amount}


def in_dollars(amounts):
    return sum(float(amount) * DOLLARS[currency] for currency, amount in amounts.items())


def results_of(name, changes):
    """Return what a book has made in a still market, and the ids of its off-market trades."""
    made, off_market = 0.0, set()
    for part in (part for each in changes for part in parts_of(each)):
        if part["type"] == "income" and name in lineage(part["book"]):
            made += in_dollars({part["currency"]: part["amount"]})
    for (book, id), terms in add_up(changes)[1].items():
        if name in lineage(book):
            made += in_dollars(legs_of(terms)) + in_dollars(fee_of(terms))
            if abs(float(terms["price"]) / mid(terms["pair"]) - 1) > 0.05:
                off_market.add(id)
    return made, off_market


def has_statement(change):
    return any(part["type"] == "balance" for part in parts_of(change))


def shuffled(changes, rng):
    """Return the changes in another order, with repeats.

    A statement that comes late is refused. So in most orders the statements keep their places
    and the rest are delayed, which is the order that has most to get right.
    """
    delay, statements_too = rng.choice([3, 8, 40]), rng.random() < 0.3
    arrivals = [
        (place + rng.uniform(0, delay) * (statements_too or not has_statement(each)), each)
        for place, each in enumerate(changes)
    ]
    arrivals += [(at + rng.uniform(0, 9), each) for at, each in rng.sample(arrivals, 3)]
    return [each for _, each in sorted(arrivals, key=lambda arrival: arrival[0])]


def rates_at(ts, move=lambda: 1):
    return fixing({pair: mid(pair) * move() for pair in PAIRS[:2]}, ts)


def run(order, rng, is_still):
    """Return a desk that has been sent the changes, with a restart somewhere among them."""
    # In a still market every trade is judged. In a moving one, that depends on when it arrives.
    settings = {"rates": {"stale_after": "20d"}} if is_still else {"interest": {"GBP": 0.05}}
    desk = Desk(books={book: {} for book in BOOKS}, positions={"remember_days": 30}, **settings)
    desk.send(rates_at(MONDAY))
    now, restart = MONDAY, rng.randrange(len(order))
    for place, each in enumerate(order):
        now = max(now, each["ts"])
        if not is_still and rng.random() < 0.6:
            desk.send(rates_at(now, lambda: rng.uniform(0.99, 1.01)))
        desk.send(each)
        if place == restart:
            assert desk.restart() == []
    desk.send(rates_at(END))
    return desk


def doubted(snapshot, kind):
    return {doubt["about"] for doubt in snapshot["doubts"] if doubt["kind"] == kind}


def may_be_refused(changes, refused):
    """Return the ids of statements, and of corrections whose trades went with a refused package."""
    lost = {part["id"] for each in changes if each["id"] in refused for part in parts_of(each)}
    return {
        each["id"]
        for each in changes
        if has_statement(each) or any(part.get("trade_id") in lost for part in parts_of(each))
    }


def assert_results(snapshot, changes, is_still, accepted=frozenset()):
    pnl = snapshot["pnl"]["year"]
    assert snapshot["realised"] + snapshot["unrealised"] == pytest.approx(pnl, abs=1e-4)
    if is_still:
        # How much of an amended trade's gain waits depends on the price that was believed before.
        made, off_market = results_of(snapshot["book"], changes)
        assert pnl + snapshot["suspense"] == pytest.approx(made, abs=1e-4)
        assert doubted(snapshot, "off_market") == off_market - accepted
        assert snapshot["suspense"] == 0 or off_market - accepted


@pytest.mark.parametrize("is_still", [True, False], ids=["still", "moving"])
def test_every_order_of_arrival_gives_the_same_books_or_a_doubt(is_still):
    outcomes = Counter()
    for seed in range(HISTORIES):
        rng = random.Random(2 * seed + is_still)
        changes = History(rng).changes
        for _ in range(ORDERS):
            order = shuffled(changes, rng)
            desk = run(order, rng, is_still)
            refused = doubted(desk.snapshot(BOOKS[0]), "refused_change")
            assert refused <= may_be_refused(changes, refused), (seed, order)
            booked = [each for each in changes if each["id"] not in refused]
            for name in BOOKS:
                snapshot = desk.snapshot(name)
                assert holdings_in(snapshot) == holdings_of(name, booked), (seed, name, order)
                if not doubted(snapshot, "refused_change"):
                    assert holdings_in(snapshot) == holdings_of(name, changes), (seed, name, order)
                assert_results(snapshot, booked, is_still)
            off_market = doubted(desk.snapshot(BOOKS[0]), "off_market")
            desk.send(*(accept(id, BOOKS[0]) for id in sorted(off_market)))
            assert holdings_in(desk.snapshot(BOOKS[0])) == holdings_of(BOOKS[0], booked), seed
            assert_results(desk.snapshot(BOOKS[0]), booked, is_still, off_market)
            outcomes["in doubt" if refused else "sound"] += 1
    assert outcomes["sound"] > 0.6 * HISTORIES * ORDERS
    assert outcomes["in doubt"] > 0.05 * HISTORIES * ORDERS
