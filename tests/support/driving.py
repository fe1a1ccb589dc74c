"""Feeds an engine from dictionaries, and reads its outputs as a consumer would."""

import json
from datetime import datetime

from streamproc.engine import Engine
from streamproc.inputs.configuration import parse_config
from streamproc.inputs.decoding import decode_batch, decode_event
from streamproc.messages.batch import Source
from streamproc.messages.records import encode

LONG_AFTER = 4_000_000_000_000  # an arrival that no stamp in a test is ahead of


def ms(text):
    """`2026-03-02T10:00`, in UTC, as milliseconds."""
    return round(datetime.fromisoformat(text + "+00:00").timestamp() * 1000)


MONDAY = ms("2026-03-02T10:00")


def tick(pair, mid, ts=MONDAY):
    return {"type": "tick", "ts": ts, "pair": pair, "mid": mid}


def fixing(mids, ts=MONDAY):
    return {"type": "tick", "ts": ts, "quotes": [{"pair": p, "mid": m} for p, m in mids.items()]}


def change(kind, id, ts=MONDAY, book="desk", **fields):
    return {"type": kind, "id": id, "ts": ts, "book": book, **fields}


def transfer(id, currency, amount, ts=MONDAY, book="desk"):
    return change("transfer", id, ts, book, currency=currency, amount=amount)


def trade(id, pair, amount, price, ts=MONDAY, book="desk"):
    return change("trade", id, ts, book, pair=pair, amount=amount, price=price)


def batch_of(events, first_offset=0, arrivals=None):
    """Events are dictionaries, or bytes to be sent as they are."""
    payloads = [each if isinstance(each, bytes) else json.dumps(each).encode() for each in events]
    count = len(payloads)
    offsets = range(first_offset, first_offset + count)
    sources = [Source("events", 0)] * count
    return decode_batch(sources, offsets, arrivals or [LONG_AFTER] * count, payloads, decode_event)


def as_json(output):
    return json.loads(encode(output))


def reasons(outputs):
    return [each["reason"] for each in outputs if each["type"] == "rejected"]


def statuses(outputs):
    return [(each["limit"], each["status"]) for each in outputs if each["type"] == "limit"]


class Desk:
    """An engine, with a dictionary for its store."""

    def __init__(self, reporting_currency="USD", history=(), **settings):
        config = parse_config({"reporting_currency": reporting_currency, **settings})
        self.engine = Engine(config, history=[batch_of(history)] if history else ())
        self.stored = {}

    def apply(self, batch):
        row, outputs = 0, []
        while row < len(batch):
            row = self.engine.apply(batch, row, len(batch))
            outputs += self.engine.take_outputs()
        return outputs

    def send(self, *events, arrival=LONG_AFTER):
        batch = batch_of(events, arrivals=[arrival] * len(events))
        return [as_json(each) for each in self.apply(batch)]

    def snapshot(self, book="desk"):
        return as_json(self.engine.snapshot(book))

    def save(self):
        for name, entry in self.engine.take_unsaved().items():
            if entry is None:
                self.stored.pop(name, None)
            else:
                self.stored[name] = entry

    def restart(self, **settings):
        """Save and load, under other settings if any are given. Returns what that put out."""
        self.save()
        config = self.engine.config
        if settings:
            config = parse_config({"reporting_currency": config.reporting_currency, **settings})
        # A store gives its entries back in no particular order.
        self.engine = Engine.load(config, dict(sorted(self.stored.items(), reverse=True)))
        return [as_json(each) for each in self.engine.take_outputs()]
