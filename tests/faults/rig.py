"""A running system under load, and the checks that are made during and after each fault."""

import functools
import random
import time
from decimal import Decimal

from tests.faults.expected import CONFIG
from tests.faults.load import BOOKS, Load
from tests.faults.probes import ask, explains, last_line, why_not_serving
from tests.faults.published import Published, Violation
from tests.faults.senders import CHANGES, TICKS, partition_of, topic_of
from tests.support.processes import wait_until

# A book on each partition.
_CHECKED_BOOKS = {partition_of(book): book for book in BOOKS}


def under_load(fault):
    """Make a fault strike at a random moment while the load flows."""

    @functools.wraps(fault)
    def strike(rig):
        with rig.load.flowing(rig.send):
            rig.pause()
            fault(rig)
            rig.pause()

    return strike


class Rig:
    """Subclasses give `services`, `start`, `close`, `try_sending` and `receive`.

    A fault is a function of a rig. It makes sure that it has struck, and lifts what it has done.
    """

    def __init__(self, folder, seed):
        folder.mkdir(exist_ok=True)
        self.draw = random.Random(seed)
        self.config = folder / "risk.toml"
        self.config.write_text(CONFIG)
        self.load = Load(self.draw.random())
        self.published = Published(self.load.expected)
        self.patience_s = 45
        self.details = []  # what the seed has chosen for the latest fault
        self._harmless = {}  # by topic, an event that changes nothing if it is sent again
        self._log_lengths = {}

    def strike(self, fault):
        self.details = []
        self._log_lengths = {service: len(service.log) for service in self.services}
        fault(self)
        self.check()

    def choose(self, *choices):
        self.details.append(self.draw.choice(choices))
        return self.details[-1]

    def pause(self):
        time.sleep(self.draw.uniform(0.1, 0.5))

    def send(self, events):
        """Send events again and again until they are acknowledged."""
        wait_until(lambda: self.try_sending(events), "events to be acknowledged")
        for event in events:
            if topic_of(event) == CHANGES:
                self._harmless[CHANGES] = event
            elif topic_of(event) == TICKS:
                self._harmless.setdefault(TICKS, event)  # the oldest, which makes a dead letter

    def collect(self):
        """Take in the records that have come."""
        for record in self.receive():
            self.published.add(record)

    def check(self):
        """All must come right with no more input, and then every process must be at work."""
        self.insist(self._shortfall)
        self.check_serving()
        self.insist(self._lag)

    def check_serving(self):
        """Every process must be ready, take events, and check a trade on each partition."""
        for service in self.services:
            self.insist(functools.partial(self._why_not_serving, service, _CHECKED_BOOKS))

    def check_accounted_for(self, cause, *, must_show=False):
        """While a fault lasts, each process must be at work, or say that it is not and why.

        `cause` is a pattern for that part of its log. With `must_show`, the fault cannot be ridden
        out, so at least one process must come to say so.
        """
        explained = set()

        def unaccounted():
            for service in self.services:
                if explains(service, cause, self._log_lengths.get(service, 0)):
                    explained.add(service)
            for service in self.services:
                if service in explained:
                    continue
                if why := self._why_not_serving(service, service.partitions()):
                    return f"{why}, and its probe and log do not say why ({cause})"
            return must_show and not explained and f"no probe and log tell of the fault ({cause})"

        self.insist(unaccounted)

    def await_records(self):
        """Wait for the records of an event that the flowing load has not yet sent."""
        since_ms = self.load.time_ms

        def nothing_new():
            self.collect()
            return self.published.latest_ms <= since_ms and "no record comes of new events"

        self.insist(nothing_new)

    def insist(self, find_problem):
        """Wait until `find_problem` finds none. No process may exit meanwhile."""
        give_up = time.monotonic() + self.patience_s
        while True:
            for service in self.services:
                if not service.running:
                    raise Violation(f"{service.log_file.name} has exited: {last_line(service)}")
            if not (problem := find_problem()):
                return
            if time.monotonic() > give_up:
                logs = (f"{each.log_file}:\n{each.log[-1500:]}" for each in self.services)
                raise Violation("\n".join([problem, *logs]))
            time.sleep(0.1)

    def _why_not_serving(self, service, partitions):
        books = [_CHECKED_BOOKS[partition] for partition in partitions]
        why = why_not_serving(service, list(self._harmless.values()), books)
        return why and f"{service.log_file.name}: {why}"

    def _shortfall(self):
        self.collect()
        return self._wrong_balance() or self.published.shortfall()

    def _wrong_balance(self):
        reply = ask(self.services[0], "GET", "/v1/books")
        if reply is None or reply.status == 503:  # it may not have found its way back to Redis yet
            return f"the books cannot be read: {reply and reply.text}"
        snapshots = {snapshot["book"]: snapshot["balances"] for snapshot in reply.json}
        for name, book in self.load.expected.books.items():
            found = {key: Decimal(amount) for key, amount in snapshots.get(name, {}).items()}
            held = book.balances
            if any(found.get(key, 0) != held.get(key, 0) for key in {*found, *held}):
                return f"{name} has balances {found}, not {dict(held)}"
        return None

    def _lag(self):
        self.collect()
        is_behind = any(service.metric("lag_messages") for service in self.services)
        return is_behind and "lag has not returned to zero"
