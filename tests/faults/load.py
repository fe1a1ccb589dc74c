"""A seeded stream of ticks and trades, sent from a thread while faults strike."""

import random
import threading
import time
from contextlib import contextmanager
from decimal import Decimal

from tests.faults.checker import DAY_MS, Expected

BOOKS = ["emea", "apac", "amer", "ldn", "ny", "tokyo", "sydney", "zurich"]
_FIRST_MONDAY_MS = 946_857_600_000  # 3 January 2000
_STEP_MS = 60_000


class Load:
    def __init__(self, seed):
        self.expected = Expected()
        self.sent = 0
        self._draw = random.Random(seed)
        self._time_ms = _FIRST_MONDAY_MS
        self._pips = {"EURUSD": 11_000, "GBPUSD": 13_000}
        self._unquoted = list(self._pips)
        self._recent = []

    def take(self, count, trade_share=0.2):
        """The next events. They count as acknowledged, so the caller must get them through."""
        events = [self._next(trade_share) for _ in range(count)]
        for event in events:
            self.expected.apply(event)
        self.sent += count
        return events

    @contextmanager
    def flowing(self, send):
        stop, failures = threading.Event(), []

        def flow():
            try:
                while not stop.is_set():
                    send(self.take(10))
                    time.sleep(0.04)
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

    def _next(self, trade_share):
        draw = self._draw
        self._time_ms += _STEP_MS
        if (self._time_ms - 1 - _FIRST_MONDAY_MS) // DAY_MS % 7 == 5:
            self._time_ms += 2 * DAY_MS
        # A trade that opened a day would do so only on its own shard.
        opens_day = self._time_ms % DAY_MS == _STEP_MS
        if self._unquoted or opens_day or draw.random() > trade_share:
            pair = self._unquoted.pop() if self._unquoted else draw.choice(list(self._pips))
            self._pips[pair] += draw.randint(-40, 40) + (12_000 - self._pips[pair]) // 500
            return {"type": "tick", "ts": self._time_ms, "pair": pair, "mid": self._price(pair)}
        if self._recent and draw.random() < 0.1:
            return draw.choice(self._recent)  # as a producer does that has missed its reply
        book, pair = draw.choice(BOOKS), draw.choice(list(self._pips))
        held = int(self.expected.balances.get(book, {}).get(pair[:3], 0))
        deal = {"book": book, "pair": pair, "amount": draw.randint(-900, 900) - held // 3}
        price = self._price(pair, draw.randint(-3, 3))
        trade = {"type": "trade", "id": f"t{self._time_ms}", "ts": self._time_ms, "price": price}
        self._recent = [*self._recent[-20:], trade | deal]
        return self._recent[-1]

    def _price(self, pair, away=0):
        return str(Decimal(self._pips[pair] + away) / 10_000)
