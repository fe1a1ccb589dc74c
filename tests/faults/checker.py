"""What a run of events must lead to, in exact arithmetic and with nothing from streamproc."""

from collections import defaultdict
from datetime import datetime
from decimal import Decimal

# P&L here is in steps of 0.0001. This keeps each bound between them, where floats and exact
# arithmetic cannot disagree about a tie.
POSITION_LIMIT, LOSS_LIMIT = 1000, Decimal("40.00005")
DAY_MS = 86_400_000
CONFIG = f"""
reporting_currency = "USD"
[calendar]
day_ends = "24:00"
timezone = "UTC"
close_grace = "1d"
[rates]
stale_after = "100d"
[defaults]
position = {{ EUR = {POSITION_LIMIT} }}
loss = {{ day = {LOSS_LIMIT} }}
"""
_STATUSES = ("ok", "warning", "breach")
_LEVELS = (None, Decimal("0.8"), Decimal(1))
_TOLERANCE = Decimal("0.001")


class Violation(AssertionError):
    """The system has lost, repeated or made up something."""


class Expected:
    def __init__(self):
        self.balances = defaultdict(lambda: defaultdict(Decimal))
        self.changes = defaultdict(list)  # by book: (time in ms, limit, status)
        self._rates = {"USD": Decimal(1)}
        self._day = None
        self._day_pnl = defaultdict(Decimal)
        self._rungs = defaultdict(int)
        self._ids = set()

    def apply(self, event):
        if event["type"] == "trade" and (event["book"], event["id"]) in self._ids:
            return
        if self._day != (day := (event["ts"] - 1) // DAY_MS):
            self._day = day
            self._day_pnl.clear()
            for book in self.balances:
                self._stand(book, "loss_day", 0, event["ts"])
        currency = event["pair"][:3]
        if event["type"] == "tick":
            mid = Decimal(event["mid"])
            for book, held in self.balances.items():
                self._day_pnl[book] += held[currency] * (mid - self._rates.get(currency, 0))
            self._rates[currency] = mid
        else:
            book, amount, price = event["book"], event["amount"], Decimal(event["price"])
            self._ids.add((book, event["id"]))
            self.balances[book][currency] += amount
            self.balances[book]["USD"] -= amount * price
            self._day_pnl[book] += amount * (self._rates[currency] - price)
        for book, held in self.balances.items():
            if self._rungs[book, "loss_day"] < 2:
                self._judge(book, "loss_day", -self._day_pnl[book], LOSS_LIMIT, event["ts"])
            self._judge(book, "position:EUR", abs(held["EUR"]), POSITION_LIMIT, event["ts"])

    def _judge(self, book, limit, value, threshold, time_ms):
        rung = self._rungs[book, limit]
        while rung < 2 and value > _LEVELS[rung + 1] * threshold + _TOLERANCE:
            rung += 1
        while rung and value <= Decimal("0.95") * _LEVELS[rung] * threshold + _TOLERANCE:
            rung -= 1
        self._stand(book, limit, rung, time_ms)

    def _stand(self, book, limit, rung, time_ms):
        if rung != self._rungs[book, limit]:
            self._rungs[book, limit] = rung
            self.changes[book].append((time_ms, limit, _STATUSES[rung]))


class Published:
    """Everything that a subscriber has received, repeats included."""

    def __init__(self):
        self.repeats = 0
        self._by_id = {}
        self._by_book = defaultdict(dict)

    def __len__(self):
        return len(self._by_id)

    def add(self, record):
        self.repeats += record["id"] in self._by_id
        if self._by_id.setdefault(record["id"], record) != record:
            raise Violation(f"one id, two contents: {record} and {self._by_id[record['id']]}")
        rival = self._by_book[record["book"]].setdefault(record["seq"], record)
        if rival != record:
            raise Violation(f"one seq, two records: {record} and {rival}")

    def shortfall(self, expected):
        """The first way in which the records differ from those expected, if any."""
        for book in sorted({*expected.changes, *self._by_book}):
            records = self._by_book[book]
            if sorted(records) != list(range(1, len(records) + 1)):
                return f"{book} has a gap in seq"
            found = [
                (
                    round(datetime.fromisoformat(record["ts"]).timestamp() * 1000),
                    record["limit"],
                    record["status"],
                )
                for _, record in sorted(records.items())
                if record["type"] == "limit"
            ]
            if found != expected.changes[book]:
                odd = sorted(set(found) ^ set(expected.changes[book]))[:3]
                return f"{book} has {len(found)} records for {len(expected.changes[book])}: {odd}"
        return None
