"""An instrument that the product does not have works everywhere, once it is registered."""

from datetime import date

import pytest

from streamproc.errors import UsageError
from streamproc.instruments.instrument import Instrument
from streamproc.instruments.legs import exchange
from streamproc.instruments.registry import INSTRUMENTS
from streamproc.messages.changes import Trade
from streamproc.screen.guard import Guard
from tests.support.driving import MONDAY, Desk, change, reasons, statuses, tick, trade
from tests.support.plain_market import DAY

DUE = date(2026, 3, 4)


class KnockOut(Instrument, frozen=True):
    """A forward purchase of euros that is worth nothing while the euro is above a barrier."""

    barrier: float = 0.0

    kind = "knock-out"

    @classmethod
    def of(cls, change):
        if not (isinstance(change, Trade) and change.id.startswith("ko")):
            return None
        return cls(exchange(change.pair, change.amount, change.price), DUE, barrier=1.03)

    def adjustment(self, currency, market):
        return -float(self.legs[currency]) if self.is_out(market) else 0.0

    def is_out(self, market):
        return market.board.rate_of("EUR") > self.barrier


class GuardedKnockOut(KnockOut, frozen=True):
    def guard(self, market):
        return Guard(
            rates={"EUR": (self.barrier, 99) if self.is_out(market) else (0, self.barrier)}
        )


@pytest.fixture(params=[KnockOut, GuardedKnockOut])
def kind(request):
    INSTRUMENTS.insert(0, request.param)
    yield request.param
    if request.param in INSTRUMENTS:
        INSTRUMENTS.remove(request.param)


@pytest.fixture
def desk(kind):
    """A book that bought 1,000 euros at 1 yesterday, and opened today 20 dollars up on them."""
    made = Desk(books={"desk": {"loss": {"day": 15}}}, rates={"stale_after": "9d"})
    made.send(tick("EURUSD", 1), trade("ko1", "EURUSD", 1000, 1), tick("EURUSD", 1.02, MONDAY + 1))
    assert made.send(tick("EURUSD", 1.02, MONDAY + DAY)) == []
    return made


def test_the_tick_that_knocks_it_out_breaches_the_loss_limit(desk):
    assert desk.send(tick("EURUSD", 1.029, MONDAY + DAY + 1)) == []
    assert desk.snapshot()["value"] == pytest.approx(29)
    outputs = desk.send(tick("EURUSD", 1.031, MONDAY + DAY + 2))
    assert statuses(outputs) == [("loss_day", "breach")]
    assert outputs[0]["value"] == pytest.approx(20)
    assert (desk.snapshot()["value"], desk.snapshot()["var"]) == (0, 0)


def test_a_stress_revalues_it(desk):
    (stressed,) = desk.engine.stress({"EUR": 0.1})
    assert (stressed.pnl, stressed.var_after) == (pytest.approx(-20), 0)
    assert [breach.limit for breach in stressed.breaches] == ["loss_day"]
    assert desk.snapshot()["value"] == pytest.approx(20)


def test_it_survives_a_restart_and_is_netted_by_its_cancel(desk):
    before = desk.snapshot()
    assert before["forwards"] == {"2026-03-04": {"EUR": "1000", "USD": "-1000"}}
    assert desk.restart() == []
    assert desk.snapshot() == before
    assert desk.send(trade("ko1", "EURUSD", 1000, 1)) == []
    assert reasons(desk.send(change("cancel", "x", MONDAY + DAY, trade_id="ko1"))) == []
    assert (desk.snapshot()["forwards"], desk.snapshot()["value"]) == ({}, 0)


def test_it_settles_into_cash(desk):
    desk.send(tick("EURUSD", 1.02, MONDAY + 2 * DAY), tick("EURUSD", 1.04, MONDAY + 2 * DAY + 1))
    snapshot = desk.snapshot()
    assert (snapshot["balances"], snapshot["forwards"]) == ({"EUR": "1000", "USD": "-1000"}, {})
    assert snapshot["value"] == pytest.approx(40)


def test_it_waits_for_its_rate_through_a_restart(kind):
    desk = Desk()
    desk.send(trade("ko1", "EURUSD", 1000, 1), trade("spot", "EURUSD", 100, 1))
    desk.restart()
    assert (desk.snapshot()["unpriced"], desk.snapshot()["value"]) == (["EUR"], 0)
    desk.send(tick("EURUSD", 1.04))
    assert desk.snapshot()["value"] == pytest.approx(4)


def test_state_that_holds_it_is_refused_by_a_version_without_it(desk, kind):
    desk.save()
    INSTRUMENTS.remove(kind)
    with pytest.raises(UsageError, match="no instrument 'knock-out'"):
        desk.restart()
