"""What a run of events must lead to, in exact arithmetic and with nothing from streamproc."""

from collections import defaultdict
from decimal import Decimal
from functools import cache
from typing import NamedTuple

# P&L here is in steps of 0.0001. This keeps each bound between them, where floats and exact
# arithmetic cannot disagree about a tie.
POSITION_LIMIT, LOSS_LIMIT = 1000, Decimal("40.00005")
POSITION, LOSS = "position:EUR", "loss_day"
DAY_MS = 86_400_000
CONFIG = f"""
reporting_currency = "USD"
[calendar]
day_ends = "24:00"
timezone = "UTC"
close_grace = "1d"
[rates]
stale_after = "100d"
[service]
stalled_after = "5m"
[defaults]
position = {{ EUR = {POSITION_LIMIT} }}
loss = {{ day = {LOSS_LIMIT} }}
"""
COMMANDS = {"set_limit", "clear_limit", "acknowledge", "reset", "halt", "resume"}
_TOLERANCE = Decimal("0.001")


class Gist(NamedTuple):
    """What a record says, whichever epoch it is in. No two of a book's records say the same."""

    time_ms: int
    type: str
    subject: str  # the limit, or the command's id
    outcome: str  # the status, the trading state, or the command's type


class Book:
    def __init__(self):
        self.balances = defaultdict(Decimal)
        self.day_pnl = Decimal(0)
        self.thresholds = {LOSS: LOSS_LIMIT, POSITION: POSITION_LIMIT}
        self.statuses = {LOSS: "ok", POSITION: "ok"}
        self.is_halted = False
        self.trading_state = "active"
        # Each record that is due: its place among the book's records, and its limit's value.
        self.records = {}

    def open_day(self, time_ms):
        self.day_pnl = Decimal(0)
        self.review(time_ms, afresh=LOSS)

    def obey(self, command):
        kind, time_ms = command["type"], command["ts"]
        self._record(Gist(time_ms, "command", command["id"], kind))
        if kind in ("set_limit", "clear_limit"):
            self.thresholds[POSITION] = command.get("threshold", POSITION_LIMIT)
        elif kind in ("halt", "resume"):
            self.is_halted = kind == "halt"
        self.review(time_ms, afresh=command["limit"] if kind == "reset" else None)

    def review(self, time_ms, afresh=None):
        """Judge each limit. The one that is named `afresh` is judged as if it had been ok."""
        values = {LOSS: max(-self.day_pnl, 0), POSITION: abs(self.balances["EUR"])}
        for limit, value in values.items():
            before = "ok" if limit == afresh else self.statuses[limit]
            if (limit, before) == (LOSS, "breach"):
                continue
            status = _status(before, value, self.thresholds[limit])
            if status != self.statuses[limit]:
                self.statuses[limit] = status
                self._record(Gist(time_ms, "limit", limit, status), value)
        if (state := self._due_state()) != self.trading_state:
            self.trading_state = state
            self._record(Gist(time_ms, "state", "", state))

    def _due_state(self):
        if self.is_halted:
            return "halted"
        if self.statuses[LOSS] == "breach":
            return "close_only"
        return "reduce_only" if self.statuses[POSITION] == "breach" else "active"

    def _record(self, gist, value=None):
        assert gist not in self.records
        self.records[gist] = len(self.records), value


class Expected:
    def __init__(self):
        self.books = defaultdict(Book)
        self._rates = {"USD": Decimal(1)}
        self._day = None
        self._ids = set()
        self._trades = {}  # the present terms of each, by its id

    def apply(self, event):
        if event.get("id") in self._ids:
            return
        time_ms = event["ts"]
        if self._day != (day := (time_ms - 1) // DAY_MS):
            self._day = day
            for book in self.books.values():
                book.open_day(time_ms)
        if event["type"] == "tick":
            self._tick(event["pair"][:3], Decimal(event["mid"]))
        elif event["type"] in COMMANDS:
            self._ids.add(event["id"])
            self.books[event["book"]].obey(event)
        else:
            self._change(event)
        for book in self.books.values():
            book.review(time_ms)

    def _tick(self, currency, mid):
        for book in self.books.values():
            book.day_pnl += book.balances[currency] * (mid - self._rates[currency])
        self._rates[currency] = mid

    def _change(self, change):
        self._ids.add(change["id"])
        if change["type"] == "package":
            for part in change["changes"]:
                self._change({"book": change["book"]} | part)
        elif change["type"] == "trade":
            self._trades[change["id"]] = change
            self._book_legs(change, 1)
        else:
            before = self._trades.pop(change["trade_id"])
            self._book_legs(before, -1)
            if change["type"] == "amend":
                self._trades[change["trade_id"]] = before | change
                self._book_legs(before | change, 1)

    def _book_legs(self, trade, sign):
        book, currency = self.books[trade["book"]], trade["pair"][:3]
        amount, price = sign * trade["amount"], Decimal(trade["price"])
        book.balances[currency] += amount
        book.balances["USD"] -= amount * price
        book.day_pnl += amount * (self._rates[currency] - price)


def _status(before, value, threshold):
    enters_warning, leaves_warning, enters_breach, leaves_breach = _bounds(threshold)
    if value > (leaves_breach if before == "breach" else enters_breach):
        return "breach"
    return "warning" if value > (enters_warning if before == "ok" else leaves_warning) else "ok"


@cache
def _bounds(threshold):
    levels, shares = (Decimal("0.8"), 1), (1, Decimal("0.95"))
    return [share * level * threshold + _TOLERANCE for level in levels for share in shares]
