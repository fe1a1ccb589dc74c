"""The position changes in a seeded stream."""

from datetime import timedelta

from tests.support.driving import change, trade, transfer
from tests.support.plain_market import DAY

DOLLARS = {"USD": 1, "EUR": 1.1, "GBP": 1.3, "JPY": 0.007, "CHF": 1.05, "SEK": 0.1, "TRY": 0.03}
BUSY_PAIRS = ("EUR/USD", "GBP/USD", "USD/JPY", "EUR/CHF", "EUR/GBP", "USD/CHF")
SLEEPY_PAIR = "EUR/SEK"  # falls silent for the middle of a stream
LATE_PAIR = "USD/TRY"  # has no rate for the first half
BOOKS = ("emea", "emea/spot", "emea/spot/ann", "emea/sales", "apac/tokyo", "apac", "solo")
TREE = BOOKS[:4]  # where changes meet one another, and packages can span books
SIDES = ("buy", "sell", "SELL", "Bought", "s")
# What a price is multiplied by. Most are near the market, and some lie either side of `max_move`.
MISPRICINGS = (1, 1, 1, 1, 1.001, 0.96, 1.04, 0.94, 1.06, 0.8, 1.3)


class Dealer:
    """Makes position changes at the time and the prices of a world, which has the market."""

    def __init__(self, world):
        self.world, self.rng = world, world.rng
        self.changes, self.forwards = [], []
        self.deals = []  # the trades that `tangled_change` has made
        self.delayed = []  # those of them that have not been sent yet

    @property
    def now(self):
        return self.world.now

    def mid(self, pair):
        return self.world.mid(pair)

    def spot_change(self):
        """Return a spot trade, a transfer, a statement, a cancel or a repeat."""
        pick, roll = self.rng.choice, self.rng.random()
        id, book = f"c{len(self.changes)}", pick(BOOKS[: 5 if len(self.changes) < 60 else 7])
        ts = self.now - pick([0, 0, 0, 0, 60_000, 3 * DAY])
        pair = pick([*BUSY_PAIRS, *BUSY_PAIRS, SLEEPY_PAIR, LATE_PAIR, "TRY/SEK"])
        currency = pick(pair.split("/"))
        dollars = self.rng.gauss(0, 4e5)
        if self.changes and roll < 0.1:
            again = pick(self.changes)
            return again | {"amount": 7} if roll < 0.03 and "amount" in again else again
        if self.changes and roll < 0.3:
            earlier = pick(self.changes[-8:])
            made = change("cancel", id, ts, earlier["book"], trade_id=earlier["id"])
        elif roll < 0.42:
            amount = pick([0, round(dollars / DOLLARS[currency])])
            made = change("balance", id, ts, book, currency=currency, amount=amount)
        elif roll < 0.55:
            made = transfer(id, currency, f"{dollars / DOLLARS[currency]:.2f}", ts, book)
        else:
            amount, price = round(dollars / DOLLARS[pair[:3]]), f"{self.mid(pair):.6f}"
            made = trade(id, pair, amount, price, ts, book)
        self.changes.append(made)
        return made

    def forward_change(self):
        """Return a forward, or a cancel, a `balance` or a repeat that meets an earlier one."""
        pick, roll = self.rng.choice, self.rng.random()
        id, today = f"c{len(self.changes)}", self.world.calendar.day_of(self.now)
        if not self.forwards or roll < 0.6:
            pair = pick([*BUSY_PAIRS, SLEEPY_PAIR, LATE_PAIR, LATE_PAIR])
            amount = round(self.rng.gauss(0, 4e5) / DOLLARS[pair[:3]])
            ts = self.now - pick([0, 0, 0, 60_000, 3 * DAY])
            made = trade(id, pair, amount, f"{self.mid(pair):.6f}", ts, pick(BOOKS))
            made["value_date"] = str(today + timedelta(days=pick([-2, 0, 1, 1, 2, 3, 7, 30, 400])))
            self.forwards.append(made)
        elif roll < 0.78:
            forward = pick(self.forwards[-8:])
            made = change("cancel", id, self.now, forward["book"], trade_id=forward["id"])
        elif roll < 0.95:
            forward = pick(self.forwards[-5:])
            currency = pick(forward["pair"].split("/"))
            amount = pick([0, round(self.rng.gauss(0, 4e5) / DOLLARS[currency])])
            ts = pick([self.now, self.now, forward["ts"]])
            made = change("balance", id, ts, forward["book"], currency=currency, amount=amount)
        else:
            forward = pick(self.forwards)
            return pick([forward, forward | {"value_date": str(today + timedelta(days=500))}])
        self.changes.append(made)
        return made

    def tangled_change(self):
        """Return a change that is likely to meet the last few: same book, same currencies."""
        pick, roll = self.rng.choice, self.rng.random()
        id = f"c{len(self.changes)}"
        if self.delayed and roll < 0.15:
            return self.delayed.pop(0)
        if not self.deals or roll < 0.35:
            made = self.deal(id, pick(TREE), self.now - pick([0, 0, 60_000, DAY]))
            if self.rng.random() < 0.25:
                self.changes.append(made)
                self.delayed.append(made)
                made = self.correction(f"c{len(self.changes)}", made, self.now)
        else:
            deal = pick([*self.deals[-3:], *self.delayed])
            ts = pick([self.now, self.now, deal["ts"], self.rng.randint(deal["ts"] - 1, self.now)])
            made = self.follow_up(id, deal, ts) if roll < 0.87 else self.package(id, deal, ts)
        self.changes.append(made)
        return made

    def stated_gain(self):
        """Return an off-market sale, a statement of what it raised, and perhaps a correction."""
        pick, id = self.rng.choice, f"c{len(self.changes)}"
        pair, book = pick(BUSY_PAIRS), pick(TREE)
        price, currency = f"{self.mid(pair) * 1.2:.6f}", pair[4:]
        sale = trade(id, pair, -abs(self.amount(pair[:3])), price, self.now - 2, book)
        cash = {"currency": currency, "amount": self.amount(currency)}
        made = [sale, change("balance", f"{id}.b", self.now, book, **cash)]
        self.rng.shuffle(made)
        if self.rng.random() < 0.7:
            made.append(self.correction(f"{id}.c", sale, self.now - pick([0, 1])))
        self.deals.append(sale)
        self.changes += made
        return made

    def follow_up(self, id, deal, ts):
        """Return a correction of a trade, or another change in its book and its currencies."""
        roll, book = self.rng.random(), deal["book"]
        currency = self.rng.choice(deal["pair"].split("/"))
        if roll < 0.45:
            return self.correction(id, deal, ts)
        if roll < 0.7:
            return change("balance", id, ts, book, currency=currency, amount=self.amount(currency))
        if roll < 0.85:
            kind, amount = self.rng.choice(["income", "transfer"]), self.amount(currency, 3e3)
            return change(kind, id, ts, book, currency=currency, amount=amount)
        return self.deal(id, book, ts, deal["pair"])

    def package(self, id, deal, ts):
        """Return a few changes in one tree. Now and then one of them has been sent before."""
        neighbours = self.deals[-4:]
        parts = [
            self.follow_up(f"{id}.{number}", self.rng.choice([deal, *neighbours]), ts)
            for number in range(self.rng.randint(1, 3))
        ]
        parts += [deal] * (deal not in self.delayed and self.rng.random() < 0.2)
        implied = {("ts", part["ts"]) for part in parts} | {("book", deal["book"])}
        parts = [dict(item for item in part.items() if item not in implied) for part in parts]
        return change("package", id, ts, deal["book"], changes=parts)

    def deal(self, id, book, ts, pair=None):
        """Return a trade with any of the terms that a trade can have."""
        pick, chance = self.rng.choice, self.rng.random
        pair = pair or pick([*BUSY_PAIRS, LATE_PAIR])
        dealt = pick(pair.split("/"))
        made = trade(id, pair, self.amount(dealt), self.price(pair), ts, book)
        if not pair.startswith(dealt) or chance() < 0.2:
            made["dealt_currency"] = dealt
        if chance() < 0.4:
            made["side"] = pick(SIDES)
        if chance() < 0.3:
            made |= self.fee(pair)
        if chance() < 0.3:
            made["value_date"] = self.value_date()
        self.deals.append(made)
        return made

    def correction(self, id, deal, ts):
        pair = deal["pair"]
        if self.rng.random() < 0.25:
            return change("cancel", id, ts, deal["book"], trade_id=deal["id"])
        amount = self.amount(deal.get("dealt_currency", pair[:3]))
        terms = [
            *[{"price": self.price(pair)}] * 3,
            {"amount": amount},
            {"amount": amount, "price": self.price(pair)},
            {"side": self.rng.choice(SIDES)},
            {"value_date": self.value_date()},
            self.fee(pair),
        ]
        return change("amend", id, ts, deal["book"], trade_id=deal["id"], **self.rng.choice(terms))

    def amount(self, currency, dollars=4e5):
        return round(self.rng.gauss(0, dollars) / DOLLARS[currency]) or 1

    def price(self, pair):
        return f"{self.mid(pair) * self.rng.choice(MISPRICINGS):.6f}"

    def fee(self, pair):
        if currency := self.rng.choice([None, None, "USD", "TRY"]):
            return {"fee": self.amount(currency, 500), "fee_currency": currency}
        return {"fee": self.amount(pair[4:], 500)}

    def value_date(self):
        today = self.world.calendar.day_of(self.now)
        return str(today + timedelta(days=self.rng.choice([0, 1, 1, 2, 4, 90])))
