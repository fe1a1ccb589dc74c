"""Checks, reservations and hedge proposals, each held to what booking the trades really does."""

import math
import random
from datetime import date
from decimal import Decimal
from functools import cache
from itertools import permutations

import pytest

from streamproc.files.rates.ecb import ecb_fixings
from streamproc.messages.requests import Check, Reserve
from tests.support.checking import copy_of
from tests.support.driving import MONDAY, Desk, change, fixing, ms, statuses, tick, trade, transfer

DAY = 86_400_000
MIDS = {"EUR/USD": 1.1, "GBP/USD": 1.3, "USD/JPY": 150, "USD/CHF": 0.9, "EUR/GBP": 1.1 / 1.3}
BOOKS = ["firm", "firm/spot", "firm/spot/ann", "firm/sales"]
NOW = MONDAY + 60_000
METHODS = [
    *("normal", "filtered", "student-t", "cornish-fisher", "calibrated", "historical"),
    *("age-weighted", "bootstrap", "filtered-historical", "monte-carlo"),
]
CALIBRATED = [{"hours": 24, "confidence": 0.99, "var": 2.5, "cvar": 3}]


@cache
def history():
    """Correlated and fat-tailed, and long enough for `filtered` to learn from."""
    draw, mids, days = random.Random(0), dict(MIDS), []
    for day in range(420, 0, -1):
        dollar = draw.gauss(0, 0.004)
        for pair in ("EUR/USD", "GBP/USD", "USD/JPY", "USD/CHF"):
            own = draw.gauss(0, 0.003) * (5 if draw.random() < 0.02 else 1)
            mids[pair] *= math.exp(own + (dollar if pair.startswith("USD") else -dollar))
        days.append(fixing({pair: mids[pair] for pair in list(MIDS)[:4]}, MONDAY - day * DAY))
    return days


def quoted(draw, ts, mids=MIDS):
    def quote(pair, mid):
        half = mid * draw.uniform(1e-5, 3e-4)
        return {"pair": pair, "bid": mid - half, "ask": mid + half}

    return {"type": "tick", "ts": ts, "quotes": [quote(*each) for each in mids.items()]}


@cache
def _busy_desk(seed, model):
    draw = random.Random(seed)

    def limits():
        return {
            "var": draw.choice([draw.uniform(1e4, 6e4), "budget"]),
            "cvar": draw.uniform(2e4, 9e4),
            "position": {draw.choice(["USD", "GBP"]): draw.uniform(1e6, 4e6)},
            "loss": {"day": draw.uniform(1e4, 6e4)},
        }

    books = {name: limits() for name in BOOKS[:2]}
    settings = {"books": books, "defaults": limits(), "interest": {"USD": 0.05, "EUR": 0.02}}
    desk = Desk("EUR", history(), model={"method": model, "multipliers": CALIBRATED}, **settings)
    desk.send(quoted(draw, MONDAY))
    for number in range(5):
        currency, euros = draw.choice(["USD", "GBP", "JPY", "CHF"]), draw.gauss(0, 9e5)
        amount = round(euros * (160 if currency == "JPY" else 1))
        desk.send(transfer(f"c{number}", currency, amount, book=draw.choice(BOOKS[1:3])))
    shock = draw.choice([0.001, 0.001, 0.01])
    desk.send(
        quoted(draw, NOW, {pair: mid * (1 + draw.gauss(0, shock)) for pair, mid in MIDS.items()})
    )
    desk.save()
    return desk


@pytest.fixture(params=METHODS)
def busy_desk(request):
    return lambda seed: copy_of(_busy_desk(seed, request.param))


def ask(desk, book, pair, amount, price=None, wall_ms=0, **more):
    price = None if price is None else Decimal(str(price))
    check = Check(book, pair, Decimal(str(amount)), price, **more)
    if check.reserve:
        verdict, _undo = desk.engine.reserve(check, wall_ms)
        return verdict
    return desk.engine.check(check, wall_ms)


def random_deal(draw):
    pair = draw.choice(list(MIDS))
    amount = round(draw.gauss(0, 1) * 10 ** draw.uniform(4, 6.7))
    return draw.choice(BOOKS), pair, amount, round(MIDS[pair] * (1 + draw.gauss(0, 0.002)), 6)


def breaches(outputs):
    return [name for name, status in statuses(outputs) if status == "breach"]


def simple_desk(**limits):
    """The euro is warming up, so its VaR is 2% times 2.3263 of the exposure."""
    desk = Desk(books={"desk": limits})
    desk.send(tick("EURUSD", 1.25), tick("GBPUSD", 1.5))
    return desk


def test_a_trade_that_passes_breaches_nothing_and_one_that_fails_would(busy_desk):
    passed = refused = 0
    for seed in range(12):
        desk, draw = busy_desk(seed), random.Random(seed)
        for number in range(16):
            book, pair, amount, price = random_deal(draw)
            verdict, booked = ask(desk, book, pair, amount, price), copy_of(desk)
            broken = breaches(booked.send(trade(f"t{number}", pair, amount, price, NOW, book)))

            assert verdict.var_after == pytest.approx(booked.snapshot(book)["var"], rel=1e-7)
            if verdict.allowed:
                assert not broken
                desk, passed = booked, passed + 1
            elif not {"reduce_only", "close_only"} & set(verdict.reasons):
                # A gain makes room once it is booked, but the check does not count on it.
                has_gained = booked.snapshot("firm")["value"] > desk.snapshot("firm")["value"]
                assert set(broken) <= set(verdict.reasons)
                assert has_gained or set(broken) == set(verdict.reasons)
                refused += 1
    assert min(passed, refused) >= 10


def test_max_amount_is_the_first_boundary(busy_desk):
    bounded = 0
    for seed in range(12):
        desk, draw = busy_desk(seed), random.Random(-seed)
        for _ in range(10):
            book, pair, amount, price = random_deal(draw)
            most = ask(desk, book, pair, amount, price).max_amount

            assert most * amount >= 0
            assert not ask(desk, book, pair, most + math.copysign(0.02, amount), price).allowed
            if most:
                bounded += 1
                for share in (1, 0.999, *(draw.random() for _ in range(4))):
                    assert ask(desk, book, pair, round(most * share, 2), price).allowed
    assert bounded > 50


def test_reservations_never_pass_a_limit_together(busy_desk):
    granted_together = refused_for_others = 0
    for seed in range(10):
        desk, draw, granted = busy_desk(seed), random.Random(seed), []
        for number in range(14):
            book, pair, amount, price = random_deal(draw)
            # Each takes most of what it would have on its own.
            amount = round(ask(copy_of(_plain(desk)), book, pair, amount, price).max_amount * 0.45)
            verdict = ask(desk, book, pair, amount, price, reserve=Reserve(f"t{number}"))
            refused_for_others += "reserved" in verdict.reasons
            if verdict.allowed and amount:
                granted.append(trade(f"t{number}", pair, amount, price, NOW, book))
        granted_together += len(granted) > 2
        for _ in range(8):
            done = draw.sample(granted, draw.randint(0, len(granted)))
            before = {name: desk.snapshot(name)["limits"] for name in desk.engine.book_names}
            outputs = copy_of(desk).send(*done)
            # One that was in breach may clear and come back; no other may breach.
            assert not [
                each
                for each in outputs
                if each.get("status") == "breach"
                if before.get(each["book"], {}).get(each["limit"], {}).get("status") != "breach"
            ]
    assert granted_together >= 4
    assert refused_for_others > 10


@cache
def _desk_on_real_rates():
    """The franc is pegged to the euro, so what a book learns depends much on its mix."""
    names, first, last = ("USD", "CHF", "GBP", "JPY"), date(2011, 1, 1), date(2014, 11, 11)
    *past, today = [
        fixing({f"EUR/{name}": rates[name] for name in names}, ms(f"{day}T13:00"))
        for day, rates in ecb_fixings()
        if first <= day <= last
    ]
    desk = Desk("EUR", past, books={"desk": {"var": 60_000, "cvar": 80_000}})
    desk.send(today)
    return desk, today


@pytest.mark.parametrize("count", [4, 8])
def test_no_order_of_booking_reserved_trades_learns_its_way_past_a_limit(count):
    (start, today), highest = _desk_on_real_rates(), 0
    for seed in range(12):
        desk, draw, granted = copy_of(start), random.Random(seed), []
        for number in range(count):
            quote, sign = draw.choice(today["quotes"]), draw.choice([1, -1])
            most = ask(desk, "desk", quote["pair"], sign).max_amount
            amount = int(most * (1 if number == count - 1 else draw.uniform(0.1, 0.6)))
            if (
                amount
                and ask(desk, "desk", quote["pair"], amount, reserve=Reserve(f"t{number}")).allowed
            ):
                granted.append(
                    trade(f"t{number}", quote["pair"], amount, quote["mid"], today["ts"])
                )
        for _ in range(6):
            booked = copy_of(desk)
            assert not breaches(booked.send(*draw.sample(granted, len(granted))))
            used = booked.snapshot()["limits"]
            highest = max(highest, used["var"]["utilisation"], used["cvar"]["utilisation"])
    assert highest > 0.8


def test_many_reservations_in_currencies_that_are_pegged_to_each_other():
    draw, euro, past = random.Random(1), 1.2, []
    for day in range(420, 0, -1):
        euro *= 0.8 if day == 100 else math.exp(draw.gauss(0, 0.004))
        past.append(fixing({"EUR/CHF": euro, "EUR/BGN": 1.9558}, MONDAY - day * DAY))
    desk = Desk("CHF", past, books={"desk": {"var": 1e6}})
    desk.send(fixing({"EUR/CHF": euro, "EUR/BGN": 1.9558}))

    for number in range(8):
        pair = ("EUR/CHF", "BGN/CHF")[number % 2]
        assert ask(desk, "desk", pair, 1000, reserve=Reserve(f"t{number}")).allowed


def _plain(desk):
    copy = copy_of(desk)
    copy.engine.expire_reservations(2**60)
    return copy


def test_a_hedge_does_what_it_says(busy_desk):
    tried = set()
    for seed in range(12):
        desk, draw = busy_desk(seed), random.Random(seed)
        for number in range(4):
            book, pair, amount, price = random_deal(draw)
            for record in desk.send(trade(f"t{number}", pair, amount * 3, price, NOW, book)):
                if not (hedge := record.get("hedge")):
                    continue
                hedged, name = copy_of(desk), record["limit"]
                held = hedged.snapshot(hedge["book"])["balances"]
                assert hedge["assumes"] == {key: each for key, each in held.items() if each != "0"}
                for leg, deal in enumerate(hedge["trades"]):
                    hedged.send(change("trade", f"h{leg}", NOW, hedge["book"], **deal))
                after = hedged.snapshot(record["book"])

                assert after["var"] == pytest.approx(hedge["var_after"], rel=1e-6, abs=1e-3)
                if name.startswith("loss_"):
                    assert after["var"] < 0.01
                else:
                    assert after["limits"][name]["status"] == "ok"
                tried.add(name.partition(":")[0])
    assert tried == {"var", "cvar", "position", "loss_day"}


def test_the_figures_of_a_simple_check():
    desk = simple_desk(var=10_000, position={"GBP": 1000})
    per_euro = 1.25 * 0.02 * 2.3263479

    verdict = ask(desk, "desk", "EURUSD", -200_000)

    assert (verdict.allowed, verdict.reasons, verdict.var_before) == (False, ["var"], 0)
    assert verdict.var_after == pytest.approx(200_000 * per_euro)
    assert verdict.max_amount == pytest.approx(-10_000 / per_euro, abs=0.05)
    assert ask(desk, "desk", "GBPUSD", 5000).max_amount == 1000
    assert ask(desk, "other", "GBPUSD", 5000).max_amount is None
    assert ask(desk, "desk", "USDTRY", 1).reasons == ["no_rate"]


def test_reduce_only_passes_what_does_not_worsen():
    desk = simple_desk(position={"EUR": 100})
    desk.send(transfer("c", "EUR", 150, book="desk/spot"))

    assert ask(desk, "desk/sales", "EURUSD", 1).reasons == ["position:EUR", "reduce_only"]
    assert ask(desk, "desk/sales", "EURUSD", 1).max_amount == 0
    assert ask(desk, "desk/sales", "EURUSD", -1).max_amount == -300
    assert ask(desk, "desk/sales", "GBPUSD", 1).allowed


def test_close_only_passes_what_closes_even_at_a_spread():
    desk = simple_desk(loss={"day": 10})
    desk.send(transfer("c", "EUR", 1000), tick("EURUSD", 1.2, NOW))

    closing = ask(desk, "desk", "EURUSD", -400, price=1.19)

    assert (closing.allowed, closing.max_amount) == (True, -1000)
    for pair, amount in (("EURUSD", 1), ("EURUSD", -1001), ("GBPUSD", -1), ("EURGBP", -1)):
        assert ask(desk, "desk", pair, amount).reasons == ["close_only"]


def test_spread_cost_counts_against_a_loss_limit():
    verdict = ask(simple_desk(loss={"day": 100}), "desk", "EURUSD", 20_000, price=1.26)

    assert (verdict.reasons, verdict.max_amount) == (["loss_day"], pytest.approx(10_000, abs=0.1))


def test_a_reservation_ends_with_its_trade_a_release_or_its_time():
    desk = simple_desk(position={"EUR": 100})

    def room(wall_ms=0):
        return ask(desk, "desk", "EURUSD", 1, wall_ms=wall_ms).max_amount

    for name, amount in (("a", 30), ("a", 40), ("b", 20), ("c", 10), ("sale", -90)):
        seconds = 5 if name == "c" else 60
        assert ask(desk, "desk", "EURUSD", amount, reserve=Reserve(name, seconds)).allowed
    desk.restart()
    assert room() == 30  # a sale that may never be done frees nothing
    assert ask(desk, "desk", "EURUSD", 31).reasons == ["reserved", "position:EUR"]
    desk.send(trade("a", "EURUSD", 35, 1.25))
    assert room() == 35
    assert desk.engine.release("desk", "b")
    assert (room(4999), room(5000)) == (55, 65)
    assert ask(desk, "desk", "EURUSD", 1, reserve=Reserve("a")).reasons == ["already_booked"]


def test_a_hedge_passes_when_the_market_has_taken_reservations_past_a_limit():
    desk = simple_desk(var=10_000)
    desk.send(transfer("c", "EUR", 100_000))
    assert ask(desk, "desk", "EURUSD", 71_000, reserve=Reserve("t")).allowed  # 9,945 of VaR

    desk.send(tick("EURUSD", 1.27, NOW))  # and now 10,104

    assert ask(desk, "desk", "EURUSD", 100).reasons == ["reserved", "var"]
    assert ask(desk, "desk", "EURUSD", -100).allowed


@pytest.mark.parametrize("spreads", list(permutations([1e-5, 4e-4])))
def test_a_hedge_uses_the_cheaper_pair(spreads):
    desk = Desk(books={"desk": {"var": 70_000}})
    pairs = dict(zip(("EUR/USD", "GBP/USD"), spreads, strict=True))
    desk.send(
        *(
            {"type": "tick", "ts": MONDAY, "pair": pair, "bid": 1 - half, "ask": 1 + half}
            for pair, half in pairs.items()
        )
    )
    desk.send(transfer("a", "EUR", 1e6))

    (record,) = desk.send(transfer("b", "GBP", 1e6))

    # Two uncorrelated millions at 2%, and ok is 0.95 * 0.8 of the limit, less a margin of 0.2%.
    allowed = 70_000 * 0.76 * 0.998 / (0.02 * 2.3263479)
    kept = {deal["pair"]: 1e6 + deal["amount"] for deal in record["hedge"]["trades"]}
    (cheap,) = kept
    assert pairs[cheap] == 1e-5
    assert kept[cheap] == pytest.approx(math.sqrt(allowed**2 - 1e12), rel=1e-4)
    assert record["hedge"]["cost"] == pytest.approx((1e6 - kept[cheap]) * 1e-5)
    assert record["exposures"] == {"EUR": 1e6, "GBP": 1e6}
    assert record["components"] == pytest.approx(
        {"EUR": record["value"] / 2, "GBP": record["value"] / 2}
    )


def test_no_hedge_is_offered_where_none_can_help():
    desk = simple_desk(loss={"day": 100})

    records = desk.send(
        transfer("c", "EUR", 9000), tick("EURUSD", 1.24, NOW), transfer("d", "TRY", 1, NOW)
    )

    assert statuses(records) == [("loss_day", "warning"), ("data", "breach")]
    assert [each["hedge"] for each in records if each["type"] == "limit"] == [None, None]


def test_headroom_is_what_the_check_allows():
    for seed in range(6):
        desk = Desk("EUR", history(), model={"method": "normal"}, books={"desk": {"var": 50_000}})
        draw = random.Random(seed)
        desk.send(
            fixing(MIDS),
            *(transfer(name, name, round(draw.gauss(0, 1e6))) for name in ("USD", "GBP")),
        )
        desk.send(tick("EURUSD", 1.1 * (1 + 0.004 * (seed % 2)), NOW))

        for currency, room in desk.snapshot()["headroom"].items():
            for sign, side in ((1, "buy"), (-1, "sell")):
                most = ask(desk, "desk", f"{currency}/EUR", sign).max_amount
                assert sign * most == pytest.approx(room[side], rel=1e-6)
            assert room["aniunas"] <= min(room["buy"], room["sell"])


def test_aniunas_headroom_adds_stand_alone_vars():
    desk = simple_desk(var=100_000)
    desk.send(transfer("a", "EUR", 400_000), transfer("b", "GBP", -200_000))
    per_dollar = 0.02 * 2.3263479

    expected = (100_000 - (500_000 + 300_000) * per_dollar) / (1.5 * per_dollar)
    assert desk.snapshot()["headroom"]["GBP"]["aniunas"] == pytest.approx(expected)


def test_a_reservation_in_an_unlisted_parent_brings_it_under_the_defaults():
    desk = Desk(defaults={"position": {"EUR": 100}})
    desk.send(tick("EURUSD", 1.25), transfer("c", "EUR", 70, book="a/x"))

    assert ask(desk, "a", "EURUSD", 10, reserve=Reserve("t")).allowed
    assert ask(desk, "a/y", "EURUSD", 90).max_amount == 20


def test_rounding_does_not_bound_a_trade_at_the_mid():
    """Such a trade loses nothing, so not even a loss limit of 0 has a largest amount."""
    desk = Desk(books={"desk": {"loss": {"day": 0}}})
    desk.send(fixing({"EURUSD": 1.0837, "USDJPY": 149.73}), transfer("c", "EUR", 123_456.78))
    assert [ask(desk, "desk", pair, 1000).max_amount for pair in ("EURJPY", "USDJPY")] == [None] * 2
