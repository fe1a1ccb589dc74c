"""No guard hides a change of status. A limit or a method is tested here by being registered."""

import math
import zlib

import pytest

from streamproc.limits.kinds.loss import LossLimit
from streamproc.limits.kinds.position import PositionLimit
from streamproc.limits.kinds.var import VarLimit
from streamproc.limits.limit import Limit
from streamproc.limits.registry import KINDS
from streamproc.screen.guard import NEVER_BREAKS, Guard, all_of
from streamproc.var.multiples import MultiplierMethod
from streamproc.var.registry import METHODS
from streamproc.var.tail_method import TailMethod
from tests.support.driving import Desk, statuses, tick
from tests.support.guards import HiddenChange, changes_with_none_hidden, registered


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.kind)
def test_no_guard_hides_a_change_of_status(kind, method):
    seed = zlib.crc32(f"{kind.kind} {method}".encode())
    causes = changes_with_none_hidden(kind, method, seed)
    assert causes.total() >= 3, "the stream hardly moves this limit: add events that do"


def widened(interval):
    floor, ceiling = interval
    return floor - 0.03 * abs(floor), ceiling + 0.03 * abs(ceiling)


def loose_loss_guard(limit, book, allowed):
    least, most = widened(allowed)
    opening = book.opening_value(limit.period)
    return Guard(value=(opening - most, opening - least))


@pytest.mark.parametrize(
    ("kind", "method", "owner", "name", "faulty"),
    [
        (VarLimit, "normal", VarLimit, "guard", lambda *given: Guard(var=widened(given[-1]))),
        (LossLimit, "normal", LossLimit, "guard", loose_loss_guard),
        (PositionLimit, "normal", PositionLimit, "guard", lambda *_: NEVER_BREAKS),
        (VarLimit, "filtered", MultiplierMethod, "guard", lambda *_: NEVER_BREAKS),
        (VarLimit, "historical", TailMethod, "leeway", lambda *_: (0.05, 0.0)),
    ],
    ids=["var", "loss", "position", "multiples", "tail"],
)
def test_a_guard_that_is_too_loose_is_found_out(monkeypatch, kind, method, owner, name, faulty):
    monkeypatch.setattr(owner, name, faulty)
    with pytest.raises(HiddenChange):
        changes_with_none_hidden(kind, method, seed=1)


class LargestBalance(Limit):
    """Its guard makes a natural mistake: another currency can become the largest."""

    kind = title = "largest"

    def read(self, book):
        return max(self.sizes(book).values(), default=0.0)

    def sizes(self, book):
        foreign = set(book.currencies) - {book.reporting_currency}
        return {name: abs(book.balance(name)) * book.rate(name) for name in sorted(foreign)}

    def guard(self, book, allowed):
        sizes = self.sizes(book)
        largest = max(sizes, key=sizes.get)
        floor, ceiling = (bound / abs(book.balance(largest)) for bound in allowed)
        return Guard(rates={largest: (floor * 1.0001, ceiling * 0.9999)})


@pytest.mark.parametrize("seed", range(3))
def test_a_guard_that_overlooks_a_rate_is_found_out(seed):
    with registered(LargestBalance), pytest.raises(HiddenChange):
        changes_with_none_hidden(LargestBalance, "normal", seed)


class Lira(Limit):
    """Its guard names a currency that may have no rate."""

    kind = title = "lira"

    def read(self, book):
        return book.rate("TRY")

    def guard(self, book, allowed):
        return Guard(rates={"TRY": allowed})


def test_a_guard_on_a_rate_that_has_yet_to_come_hides_nothing():
    with registered(Lira):
        desk = Desk(books={"desk": {"lira": 0.02}})
        assert desk.send(tick("EURUSD", 1), tick("EURUSD", 1.01)) == []
        assert statuses(desk.send(tick("USDTRY", 40))) == [("lira", "breach")]
        desk.save()
    # With the kind gone from the code and the configuration, its breach ends.
    assert statuses(desk.restart(books={"desk": {}})) == [("lira", "ok")]


def test_guards_combine_by_intersection():
    one = Guard(value=(0, 10), rates={"EUR": (1.0, 1.2)}, balances=frozenset(["USD"]))
    other = Guard(value=(5, 20), var=(1, 2), rates={"EUR": (1.1, 1.3), "GBP": (1, 2)})
    assert all_of([one, other, Guard(needs_same_covariance=True)]) == Guard(
        value=(5, 10),
        var=(1, 2),
        rates={"EUR": (1.1, 1.2), "GBP": (1, 2)},
        balances=frozenset(["USD"]),
        needs_same_covariance=True,
    )


def test_a_guard_with_nan_in_it_is_a_crash_and_not_a_silence():
    with pytest.raises(AssertionError, match="NaN"):
        all_of([Guard(value=(0, math.nan))])
