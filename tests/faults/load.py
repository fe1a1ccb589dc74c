"""A seeded stream of ticks, position changes and commands, sent from a thread while faults strike.

Each event has a later time than the one before, and is sent only once that one is acknowledged.
So sending any of them again changes nothing: a change or a command is known by its id, and a tick
is either out of order or repeats its pair's price.
"""

import random
import threading
from collections import Counter, deque
from contextlib import contextmanager
from decimal import Decimal

from tests.faults.expected import DAY_MS, POSITION, POSITION_LIMIT, Expected

BOOKS = ["emea/spot", "emea/hedges", "apac", "amer", "ldn", "ny", "tokyo", "sydney", "zurich"]
_SIBLINGS = {"emea/spot": "emea/hedges", "emea/hedges": "emea/spot"}
_FIRST_MONDAY_MS = 946_857_600_000  # 3 January 2000
_STEP_MS = 60_000


class Load:
    def __init__(self, seed):
        self.expected = Expected()
        self.counts = Counter()  # by type
        self.latest = deque(maxlen=2000)  # what a sender has kept, to send again after a loss
        self._draw = random.Random(seed)
        self.time_ms = _FIRST_MONDAY_MS
        self._pips = {"EURUSD": 11_000, "GBPUSD": 13_000}
        self._unquoted = list(self._pips)
        self._to_repeat = deque(maxlen=20)
        self._to_correct = deque(maxlen=20)  # trades that have not been cancelled

    def take(self, count, tick_share=0.75):
        """The next events. They count as acknowledged, so the caller must get them through."""
        events = []
        for _ in range(count):
            events.append(self._next(tick_share))
            self.expected.apply(events[-1])
        self.counts.update(event["type"] for event in events)
        self.latest.extend(events)
        return events

    @contextmanager
    def flowing(self, send):
        stop, failures = threading.Event(), []

        def flow():
            try:
                while not stop.wait(0.04):
                    send(self.take(10))
            except Exception as error:
                failures.append(error)

        thread = threading.Thread(target=flow, daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join(120)
        assert not (failures or thread.is_alive()), failures

    def _next(self, tick_share):
        draw = self._draw
        self.time_ms += _STEP_MS
        if (self.time_ms - 1 - _FIRST_MONDAY_MS) // DAY_MS % 7 == 5:
            self.time_ms += 2 * DAY_MS
        # Anything else that opened a day would do so only on its own shard.
        opens_day = self.time_ms % DAY_MS == _STEP_MS
        if self._unquoted or opens_day or draw.random() < tick_share:
            return self._tick()
        if self._to_repeat and draw.random() < 0.1:
            return draw.choice(self._to_repeat)  # as a producer does that has missed its reply
        make = self._trade
        if self._to_correct:
            makers = [self._trade, self._amend, self._cancel, self._package, self._command]
            (make,) = draw.choices(makers, weights=[6, 1, 1, 1, 1])
        event = make(f"e{self.time_ms}") | {"ts": self.time_ms}
        if make != self._command:  # over HTTP, a repeated command would hold the load up
            self._to_repeat.append(event)
        return event

    def _tick(self):
        pair = self._unquoted.pop() if self._unquoted else self._draw.choice(list(self._pips))
        self._pips[pair] += self._draw.randint(-40, 40) + (12_000 - self._pips[pair]) // 500
        return {"type": "tick", "ts": self.time_ms, "pair": pair, "mid": self._price(pair)}

    def _trade(self, its_id, book=None):
        book, pair = book or self._draw.choice(BOOKS), self._draw.choice(list(self._pips))
        known = self.expected.books.get(book)
        held = int(known.balances[pair[:3]]) if known else 0
        amount = self._draw.randint(-900, 900) - held // 3
        terms = {"pair": pair, "amount": amount or 1, "price": self._price(pair, spread=3)}
        self._to_correct.append({"type": "trade", "id": its_id, "book": book} | terms)
        return self._to_correct[-1]

    def _amend(self, its_id, trade=None):
        trade = trade or self._draw.choice(self._to_correct)
        amount = {"amount": self._draw.randint(-900, 900) or 1}
        price = {"price": self._price(trade["pair"], spread=3)}
        terms = self._draw.choice([amount, price, amount | price])
        return {
            "type": "amend",
            "id": its_id,
            "book": trade["book"],
            "trade_id": trade["id"],
        } | terms

    def _cancel(self, its_id):
        trade = self._draw.choice(self._to_correct)
        self._to_correct.remove(trade)
        return {"type": "cancel", "id": its_id, "book": trade["book"], "trade_id": trade["id"]}

    def _package(self, its_id):
        """Any change, and a trade in the same tree, which may be amended at once."""
        first = self._draw.choice([self._trade, self._amend, self._cancel])(f"{its_id}-1")
        book = first["book"]
        changes = [first, self._trade(f"{its_id}-2", _SIBLINGS.get(book, book))]
        if self._draw.random() < 0.3:
            changes.append(self._amend(f"{its_id}-3", changes[-1]))
        return {"type": "package", "id": its_id, "book": book, "changes": changes}

    def _command(self, its_id):
        """One that applies to its book as that now stands, so that it is not refused."""
        name, book = self._draw.choice(list(self.expected.books.items()))
        threshold = self._draw.choice([600, 800, 1200, 1500])
        choices = [{"type": "set_limit", "limit": POSITION, "threshold": threshold}]
        choices += [{"type": "resume"}] * 4 if book.is_halted else [{"type": "halt"}]
        if book.thresholds[POSITION] != POSITION_LIMIT:
            choices.append({"type": "clear_limit", "limit": POSITION})
        for limit, status in book.statuses.items():
            if status != "ok":
                choices += [{"type": kind, "limit": limit} for kind in ("acknowledge", "reset")]
        heading = {"id": its_id, "book": name, "by": "risk-desk", "reason": "A drill"}
        return self._draw.choice(choices) | heading

    def _price(self, pair, spread=0):
        return str(Decimal(self._pips[pair] + self._draw.randint(-spread, spread)) / 10_000)
