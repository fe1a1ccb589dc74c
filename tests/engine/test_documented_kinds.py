"""The limit and the method that docs/development.md adds do all that it says of them."""

import re
from decimal import Decimal

import pytest
from scipy import stats

from streamproc.errors import UsageError
from streamproc.limits import registry
from streamproc.limits.kinds.var import VarLimit
from streamproc.messages.requests import Check, Reserve
from streamproc.var.registry import METHODS
from streamproc.web.limit_kinds import limit_kinds_module
from tests.support.driving import MONDAY, Desk, fixing, statuses, tick, trade, transfer
from tests.support.guards import changes_with_none_hidden, registered
from tests.support.suites import TESTS

PAGE = (TESTS.parent / "docs" / "development.md").read_text()
LIMIT_CODE, GUARD_CODE, METHOD_CODE = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


def defined_by(code):
    names = {}
    exec(code, names)
    return names


@pytest.fixture(params=["with no guard", "with its guard"])
def gross(request):
    code = LIMIT_CODE
    if request.param == "with its guard":
        code = f"from streamproc.screen.guard import Guard, Interval\n{code}\n{GUARD_CODE}"
    with registered(defined_by(code)["GrossLimit"]) as kind:
        assert ("guard" in vars(kind)) == (request.param == "with its guard")
        yield kind


@pytest.fixture
def desk(gross):
    """A book that is long 400 dollars' worth of euros, and short 300 dollars' worth of pounds."""
    made = Desk(books={"desk": {"gross": 1000, "warn_at": 0.99}}, rates={"max_move": 1})
    made.send(fixing({"EURUSD": 1, "GBPUSD": 1.5}), transfer("e", "EUR", 400))
    assert made.send(transfer("g", "GBP", -200), transfer("u", "USD", 5000)) == []
    return made


def test_the_limit_breaches_on_a_tick_and_its_hedge_ends_the_breach(desk):
    assert desk.send(tick("EURUSD", 1.7, MONDAY + 1)) == []
    breach, state = desk.send(tick("EURUSD", 1.8, MONDAY + 2))
    assert (breach["limit"], breach["status"], breach["value"]) == ("gross", "breach", 1020)
    assert state["trading_state"] == "reduce_only"
    assert desk.restart() == []
    for number, deal in enumerate(breach["hedge"]["trades"]):
        desk.send(trade(f"h{number}", deal["pair"], deal["amount"], deal["price"], MONDAY + 3))
    assert desk.snapshot()["limits"]["gross"]["status"] == "ok"


def test_the_limit_binds_the_check_and_its_reservations(desk):
    verdict = desk.engine.check(Check("desk", "EURUSD", Decimal(301)), 0)
    assert (verdict.reasons, verdict.max_amount) == (["gross"], 300)
    desk.engine.reserve(Check("desk", "EURUSD", Decimal(100), reserve=Reserve("a")), 0)
    desk.engine.reserve(Check("desk", "GBPUSD", Decimal(-100), reserve=Reserve("b")), 0)
    # Both reserved trades may be done: a purchase of one currency, and a sale of another.
    assert desk.engine.check(Check("desk", "EURUSD", Decimal(1)), 0).max_amount == 50


def test_the_limit_is_read_in_a_stress(desk):
    (stressed,) = desk.engine.stress({"EUR": 1})
    assert [(breach.limit, breach.value) for breach in stressed.breaches] == [("gross", 1100)]


def test_the_limit_takes_commands_and_is_known_to_the_page_and_the_metrics(desk):
    command = {"type": "set_limit", "id": "1", "book": "desk", "by": "risk", "reason": "a cut"}
    outputs = desk.send(command | {"limit": "gross", "threshold": 500})
    assert statuses(outputs) == [("gross", "breach")]
    assert b'"gross":{"title":"Gross exposure"' in limit_kinds_module()
    assert "gross" in registry.all_stems()


def test_a_bad_threshold_is_refused_by_name(gross):
    with pytest.raises(UsageError, match=r"books\.desk\.gross = -1"):
        Desk(books={"desk": {"gross": -1}})


def test_the_limit_passes_the_guard_test(gross):
    assert changes_with_none_hidden(gross, "normal", seed=1)["tick"] > 0


def test_the_method_gives_the_distributions_figures_and_passes_the_guard_test(monkeypatch):
    monkeypatch.setitem(METHODS, "laplace", defined_by(METHOD_CODE)["Laplace"])
    desk = Desk(model={"method": "laplace", "warmup_volatility": 0.01})
    desk.send(tick("EURUSD", 1), transfer("c", "EUR", 100))
    laplace = stats.laplace(scale=0.5**0.5)
    var = laplace.ppf(0.99)
    assert desk.snapshot()["var"] == pytest.approx(var)
    assert desk.snapshot()["cvar"] == pytest.approx(laplace.expect(lb=var, conditional=True))
    assert changes_with_none_hidden(VarLimit, "laplace", seed=1)["tick"] > 0
