"""The plain way: on each event, recompute every book in NumPy and compare it with its limits.

It starts from a copy of the warm model, and does less than the engine: no quote checks, ids,
exact balances, bar closes, refits or hedges. It needs nothing from streamproc.
"""

import numpy as np

LIMITS = ("var", "cvar", "loss_day", "loss_week", "loss_month", "loss_half_year", "loss_year")


def save_model(engine, file):
    market, screen = engine._state.market, engine._state.portfolio.screen
    snapshots = [engine.snapshot(book) for book in engine.book_names]
    readings = [[each.limits[name] for name in LIMITS] for each in snapshots]
    np.savez(
        file,
        books=[each.book for each in snapshots],
        currencies=market.board.currencies,
        rates=market.marks.currencies["rate"],
        bar_open=market.marks.currencies["bar_open"],
        bar_weights=[market.clock["bar_decay"], market.clock["bar_gain"]],
        covariance=market.marks.covariance,
        holdings=screen.columns.holdings[:, : len(snapshots)].T,
        multipliers=[
            [each.var / each.volatility, each.cvar / each.volatility] for each in snapshots
        ],
        flat_at=[[each.value - each.pnl[name[5:]] for name in LIMITS[2:]] for each in snapshots],
        thresholds=[[limit.threshold for limit in book] for book in readings],
        rungs=[
            [("ok", "warning", "breach").index(limit.status) for limit in book] for book in readings
        ],
    )


class Recompute:
    def __init__(self, file):
        model = dict(np.load(file))
        self.books = model["books"].tolist()
        self._book_rows = {book: row for row, book in enumerate(self.books)}
        self._slots = {name: slot for slot, name in enumerate(model["currencies"].tolist())}
        self._dollars = model["rates"] / model["rates"][self._slots["USD"]]
        self._log_open = np.log(model["bar_open"])
        self._decay, self._gain = model["bar_weights"]
        self._covariance, self._holdings = (
            model["covariance"],
            np.ascontiguousarray(model["holdings"]),
        )
        self._multipliers, self._flat_at = model["multipliers"], model["flat_at"]
        self._thresholds, self._rungs = model["thresholds"], model["rungs"]
        self._values, self._high, self._low = (np.empty(self._rungs.shape) for _ in range(3))
        for place in np.ndindex(self._rungs.shape):
            self._set_band(place)

    def apply(self, event):
        """The breaches that an event raises, as (book, limit, time)."""
        base, counter = event["pair"][:3], event["pair"][3:]
        if event["type"] == "trade":
            row = self._holdings[self._book_rows[event["book"]]]
            row[self._slots[base]] += event["amount"]
            row[self._slots[counter]] -= event["amount"] * event["price"]
        elif counter == "USD":
            self._dollars[self._slots[base]] = (event["bid"] + event["ask"]) / 2
        else:
            self._dollars[self._slots[counter]] = 2 / (event["bid"] + event["ask"])
        rates = self._dollars / self._dollars[0]
        exposures = self._holdings * rates
        variance = np.einsum("ij,ij->i", exposures @ self._covariance, exposures)
        shock = exposures @ (np.log(rates) - self._log_open)
        volatility = np.sqrt(
            np.maximum(variance, self._decay * variance + self._gain * shock * shock)
        )
        values = self._values
        np.multiply(self._multipliers, volatility[:, None], out=values[:, :2])
        np.subtract(self._flat_at, (self._holdings @ rates)[:, None], out=values[:, 2:])
        moved = (values > self._high) | (values <= self._low)
        if not moved.any():
            return []
        places = map(tuple, np.argwhere(moved))
        return [
            (self.books[at[0]], LIMITS[at[1]], event["ts"])
            for at in places
            if self._settle(at) == 2
        ]

    def _settle(self, place):
        while step := int(self._values[place] > self._high[place]) - int(
            self._values[place] <= self._low[place]
        ):
            self._rungs[place] += step
            self._set_band(place)
        return self._rungs[place]

    def _set_band(self, place):
        rung, threshold = self._rungs[place], self._thresholds[place]
        self._high[place] = (0.8 * threshold, threshold, np.inf)[rung] + 0.001
        held_for_the_period = -np.inf if place[1] >= 2 else 0.95 * threshold
        self._low[place] = (-np.inf, 0.76 * threshold, held_for_the_period)[rung] + 0.001
