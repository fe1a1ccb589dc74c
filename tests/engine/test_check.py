"""The check's rules on prices, packages and missing rates, with figures worked out by hand."""

import math

import pytest

from tests.support.checking import check, deal, package
from tests.support.driving import MONDAY, Desk, fixing, tick, trade, transfer

NOW = MONDAY + 60_000
MIDS = {"EURUSD": 1.25, "GBPUSD": 1.5, "USDMXN": 20, "ACME/GBP": 4}
PER_DOLLAR = 0.02 * 2.3263478740  # the VaR of a currency that is warming up
BUDGET = {"loss": {"day": 10_000}, "var": "budget"}


def desk_with(limits, reporting="USD", mids=MIDS, **settings):
    desk = Desk(reporting, **{"books": {"desk": limits}} | settings)
    desk.send(fixing(mids))
    return desk


# Prices.


def test_a_gain_adds_nothing_to_a_budget_and_a_loss_comes_off_it():
    desk = desk_with(BUDGET)

    most = [check(desk, deal("EURUSD", 1, price)).max_amount for price in (1.2, 1.25, 1.26)]

    at_mid, dearer = (10_000 / (1.25 * PER_DOLLAR + cost) for cost in (0, 0.01))
    assert most == pytest.approx([at_mid, at_mid, dearer], abs=0.02)


def test_a_position_in_the_counter_currency_counts_at_the_worse_of_two_prices():
    desk = desk_with({"position": {"USD": 1300}})

    assert check(desk, deal("EURUSD", 1, 1.2)).max_amount == 1300 / 1.25
    assert check(desk, deal("EURUSD", -1, 1.3)).max_amount == -1000


def test_a_reservation_at_a_better_price_holds_as_much_room_even_after_a_restart():
    desk = desk_with({"position": {"USD": 2000}})
    assert check(desk, deal("EURUSD", 1000, 1.2, fee=-5), reserve="a").allowed

    desk.restart()

    assert check(desk, deal("EURUSD", 1)).max_amount == (2000 - 1250) / 1.25


def test_a_gain_on_one_leg_does_not_pay_for_a_loss_on_another():
    desk = desk_with({"loss": {"day": 100}})
    losing, gaining = deal("EURUSD", 20_000, 1.26), deal("GBPUSD", 20_000, 1.45)

    verdict = check(desk, losing, gaining)

    assert (verdict.reasons, verdict.max_amount) == (["loss_day"], pytest.approx(10_000, abs=0.1))
    assert check(desk, losing | {"fee": -500}).reasons == ["loss_day"]


@pytest.mark.parametrize("amount", [1, -1])
@pytest.mark.parametrize("price", [1.18, 1.32])
def test_an_off_market_price_is_refused_on_either_side(amount, price):
    desk, far = desk_with({}), deal("EURUSD", amount, price)

    assert check(desk, far).reasons == ["off_market"]
    assert check(desk, deal("GBPUSD", 1), far).reasons == ["off_market"]


def test_a_forward_is_judged_against_the_forward_rate():
    desk = desk_with(BUDGET, interest={"MXN": 0.1})
    in_a_year, forward = {"value_date": "2027-03-02"}, 20 * math.exp(0.1)

    assert check(desk, deal("USDMXN", 1, 20, **in_a_year)).reasons == ["off_market"]
    most = check(desk, deal("USDMXN", 1, forward * 0.97, **in_a_year)).max_amount
    assert most == pytest.approx(10_000 / PER_DOLLAR, abs=0.02)


def test_a_stale_rate_calls_only_an_absurd_price_off_market_and_gives_no_room():
    desk = desk_with(BUDGET)
    desk.send(tick("GBPUSD", 1.5, MONDAY + 1_200_000))

    verdict = check(desk, deal("EURUSD", 1, 1.0))

    assert verdict.allowed
    assert verdict.max_amount == pytest.approx(10_000 / (1.25 * PER_DOLLAR), abs=0.02)
    assert check(desk, deal("EURUSD", 1, 12.5)).reasons == ["off_market"]


# A trade's terms.


@pytest.mark.parametrize(
    ("terms", "most"),
    [
        (deal("GBPUSD", 1, side="SELL"), 1300),
        (deal("GBPUSD", -1), -1300),
        (deal("GBPUSD", 1, dealt_currency="USD"), 1300 * 1.5),
        (deal("GBPUSD", 1, side="sell", dealt_currency="USD"), 700 * 1.5),
        (deal("GBPUSD", 1, dealt_currency="GBX"), 70_000),
        (deal("ACME/GBp", 1, 400), 1300 / 4),
        (deal("ACME/GBp", 1), 1300 / 4),
        (deal("ACME/GBp", 10, 400, fee=1000), 1300 / 5),
        (deal("EURUSD", 10, fee=1, fee_currency="GBP"), 13_000),
        (deal("GBPUSD", 0), 700),
    ],
)
def test_max_amount_is_in_the_terms_of_the_amount(terms, most):
    desk = desk_with({"position": {"GBP": 1000}})
    desk.send(transfer("c", "GBP", 300))

    assert check(desk, terms).max_amount == pytest.approx(most, abs=0.11)


# Packages.


def test_a_package_is_judged_only_at_its_end_and_is_reserved_whole():
    desk = desk_with({"position": {"USD": 100, "GBP": 2000}})
    cross = [deal("EURUSD", -1200, 1.25), deal("GBPUSD", 1000, 1.5)]
    assert check(desk, cross[0]).reasons == ["position:USD"]

    verdict = check(desk, *cross, reserve="p")
    desk.restart()

    assert (verdict.allowed, verdict.max_amount) == (True, -2400)
    assert check(desk, deal("EURUSD", 1)).max_amount == 80
    assert check(desk, deal("GBPEUR", 1)).max_amount == 1000
    desk.send(package("p", cross, NOW))
    assert not desk.engine.release("desk", "p")
    assert check(desk, *cross, reserve="p").reasons == ["already_booked"]


def test_each_trade_of_a_package_counts_towards_the_most_reservations():
    desk, many = desk_with({}), [deal("EURUSD", 1)] * 250
    assert all(check(desk, *many, reserve=name).allowed for name in "abcd")

    assert check(desk, many[0], reserve="e").reasons == ["too_many_reservations"]


@pytest.fixture
def closed():
    """A book in euros that has lost too much on 2,020 pesos."""
    desk = desk_with({"loss": {"day": 0.1}, "position": {"EUR": 1}}, "EUR", interest={"USD": 0.05})
    desk.send(transfer("c", "MXN", 2020), tick("USDMXN", 20.2, NOW))
    return desk


def test_close_only_lets_a_book_leave_through_another_currency(closed):
    verdict = check(closed, deal("USDMXN", 50), deal("EURUSD", 40))

    assert (verdict.allowed, verdict.max_amount) == (True, 100)


@pytest.mark.parametrize(
    "deals",
    [
        [deal("USDMXN", 50)],
        [deal("USDMXN", 50), deal("EURUSD", 39)],
        [deal("USDMXN", 50), deal("EURUSD", 41)],
        [deal("USDMXN", 50), deal("USDEUR", -50, value_date="2050-01-03")],
        [deal("USDMXN", 125), deal("EURUSD", 100)],
        [deal("EURMXN", 1), deal("GBPEUR", 1)],
        [deal("GBPEUR", 1e6, 1.21), deal("GBPEUR", -1e6, 1.19)],
        [deal("GBPEUR", 1e6), deal("GBPEUR", -1e6, value_date="2030-01-02")],
        [deal("EURMXN", 1e6), deal("USDMXN", -1.25e6), deal("EURUSD", -1e6)],
    ],
)
def test_close_only_lets_no_package_open_a_position_or_go_in_a_circle(closed, deals):
    assert check(closed, *deals).reasons == ["close_only"]


# A missing rate.


@pytest.fixture
def unpriced():
    """A book in euros, with no VaR limit, whose child holds 1,000 dollars and 4,000 lira."""
    desk = desk_with({}, "EUR")
    held = {"USD": 1000, "TRY": 4000}
    desk.send(*(transfer(name, name, held[name], book="desk/a") for name in held))
    return desk


def test_with_a_rate_missing_no_trade_may_raise_var_in_the_book_or_below(unpriced):
    for book in ("desk", "desk/a", "desk/new"):
        assert check(unpriced, deal("USDEUR", 1), book=book).reasons == ["data", "reduce_only"]
    assert check(unpriced, deal("USDEUR", -1), book="desk/a").max_amount == -2000
    assert not check(unpriced, deal("USDEUR", -1), book="desk/new").allowed


def test_an_unpriced_balance_may_go_to_zero_and_not_past_it(unpriced):
    def ask(*deals, **more):
        return check(unpriced, *deals, book="desk/a", **more)

    assert ask(deal("USDTRY", 1, 40)).max_amount == 100
    assert ask(deal("USDTRY", 101, 40)).reasons == ["data", "reduce_only"]
    assert ask(deal("USDTRY", 100, 40), deal("USDEUR", -100)).allowed
    assert ask(deal("USDTRY", 1, 40), deal("USDEUR", 500)).reasons == ["data", "reduce_only"]
    for refused in (deal("USDTRY", 1), deal("USDTRY", -1, 40), deal("USDBRL", 1, 5)):
        assert ask(refused).reasons == ["no_rate"]
    assert ask(deal("USDTRY", 1e6, 40), deal("GBPTRY", -8e5, 50)).reasons == ["no_rate"]
    assert ask(deal("USDTRY", 70, 40), reserve="r").allowed
    assert ask(deal("USDTRY", 31, 40)).reasons == ["reserved", "data", "reduce_only"]


def test_the_priced_leg_of_an_unpriced_trade_counts_against_a_var_limit():
    desk = desk_with({"var": 100 * PER_DOLLAR})
    desk.send(transfer("c", "TRY", 4000))

    assert check(desk, deal("EURTRY", 1, 0.001)).max_amount == pytest.approx(80, abs=0.02)
    desk.send(trade("t", "EURTRY", 50, 0.001))
    assert check(desk, deal("EURTRY", 1, 0.001)).max_amount == pytest.approx(30, abs=0.02)
