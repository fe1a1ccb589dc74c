"""Holds the records that a subscriber receives against those that are expected.

An epoch's records must be an unbroken run of the expected ones, numbered from 1. The runs of
different epochs may overlap, but together they must leave none out. Each record is looked at once,
so a check costs no more at the end of a long run than at its start.
"""

import json
import time
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime

from tests.faults.expected import Gist

_HALF_A_STEP = 0.00005


class Violation(AssertionError):
    """The system has lost, repeated or made up something, or has failed and not said why."""


@dataclass
class _Run:
    """One book's records in one epoch."""

    start: int  # the place of its first record among those expected
    last_seq: int = 0
    ids: dict = field(default_factory=dict)  # by seq


class Published:
    """Everything that a subscriber has received, repeats included."""

    def __init__(self, expected):
        self.repeats = 0
        self.replayed = 0  # records that came again in a later epoch
        self.latest_ms = 0  # the time of the latest record
        self._expected = expected
        self._digests = {}  # by id
        self._runs = defaultdict(dict)  # by book, and then by epoch
        self._first_epochs = defaultdict(dict)  # by book, and then by place
        self._rollbacks_ms = []

    def __len__(self):
        return len(self._digests)

    @contextmanager
    def rolling_back(self):
        """A new epoch may begin within the block, and at no other time."""
        began_ms = time.time() * 1000
        self._rollbacks_ms.append((began_ms, float("inf")))
        yield
        self._rollbacks_ms[-1] = began_ms, time.time() * 1000

    def add(self, record):
        digest = hash(json.dumps(record, sort_keys=True))
        if record["id"] in self._digests:
            self.repeats += 1
            if self._digests[record["id"]] != digest:
                raise Violation(f"one id, two contents: {record}")
            return
        self._digests[record["id"]] = digest
        gist = _gist_of(record)
        self.latest_ms = max(gist.time_ms, self.latest_ms)
        place = self._place_of(record, gist)
        self._add_to_run(record, place)
        if self._first_epochs[record["book"]].setdefault(place, record["epoch"]) < record["epoch"]:
            self.replayed += 1
            if record["type"] != "command" and not record["catching_up"]:
                raise Violation(f"a record came again, and is not marked catching_up: {record}")

    def shortfall(self):
        """The first way in which the records fall short of those expected, if any."""
        for name, book in self._expected.books.items():
            for epoch, run in self._runs[name].items():
                if len(run.ids) != run.last_seq:
                    return f"{name} has a gap in seq in epoch {epoch}"
            if (found := len(self._first_epochs[name])) != len(book.records):
                return f"{name} has {found} records for {len(book.records)}"
        return None

    def _place_of(self, record, gist):
        book = self._expected.books.get(record["book"])
        if book is None or (due := book.records.get(gist)) is None:
            raise Violation(f"no event calls for this record: {record}")
        place, value = due
        if value is not None and abs(record["value"] - float(value)) > _HALF_A_STEP:
            raise Violation(f"this record's value should be {value}: {record}")
        return place

    def _add_to_run(self, record, place):
        runs, epoch, seq = self._runs[record["book"]], record["epoch"], record["seq"]
        may_begin = any(began <= epoch <= ended for began, ended in self._rollbacks_ms)
        if runs and epoch not in runs and not may_begin:
            raise Violation(f"a new epoch began, although no state was lost: {record}")
        run = runs.setdefault(epoch, _Run(start=place - (seq - 1)))
        if seq in run.ids:
            raise Violation(f"one seq, two records: {run.ids[seq]} and {record}")
        if run.start < 0 or place != run.start + seq - 1:
            raise Violation(f"this is the book's record {place + 1}, so its seq is wrong: {record}")
        run.ids[seq] = record["id"]
        run.last_seq = max(seq, run.last_seq)


def _gist_of(record):
    time_ms = round(datetime.fromisoformat(record["ts"]).timestamp() * 1000)
    if record["type"] == "limit":
        return Gist(time_ms, "limit", record["limit"], record["status"])
    if record["type"] == "command":
        return Gist(time_ms, "command", record["command_id"], record["command"])
    return Gist(time_ms, record["type"], "", record["trading_state"])
