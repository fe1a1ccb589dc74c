"""No single bad tick, anywhere in a sound stream, latches a loss limit."""

import math
import random

import pytest

from tests.support.driving import MONDAY, Desk, statuses, transfer

DOLLARS = {"USD": 1, "EUR": 1.1, "GBP": 1.3, "JPY": 0.007, "MXN": 0.05}
FED = [("EUR", "USD"), ("GBP", "USD"), ("USD", "JPY"), ("USD", "MXN"), ("EUR", "GBP")]
NOT_FED = [("EUR", "MXN"), ("GBP", "JPY"), ("JPY", "MXN"), ("EUR", "JPY")]
HELD = 1e6  # in dollars. The stream's own moves lose under a tenth of the limit
LOSS_LIMIT = 0.005 * HELD


def quote(pair, scale=1.0):
    mid = DOLLARS[pair[0]] / DOLLARS[pair[1]] * scale
    return {"pair": "/".join(pair), "bid": mid * 0.99995, "ask": mid * 1.00005}


def scaled(sound, factor):
    return sound | {side: sound[side] * factor for side in ("bid", "ask")}


def widened(rng, sound):
    side, factor = rng.choice([("bid", 0.97), ("bid", 0.1), ("ask", 1.03), ("ask", 100)])
    return sound | {side: sound[side] * factor}


def in_pence(rng):
    pounds = quote((rng.choice(["EUR", "USD", "JPY"]), "GBP"))
    return rng.choice([scaled(pounds, 100), pounds | {"pair": pounds["pair"][:-1] + "p"}])


# Each is given a sound quote, of a pair that the feed has or has not.
MISTAKES = {
    "jump": lambda rng, sound: scaled(sound, rng.choice([0.5, 0.9, 1.07, 2.9])),
    "slipped decimal": lambda rng, sound: scaled(sound, 10 ** rng.choice([-3, -2, -1, 1, 2, 4])),
    "inverse label": lambda rng, sound: sound | {"pair": "/".join(sound["pair"].split("/")[::-1])},
    "wide": widened,
    "unit not sent": lambda rng, sound: scaled(sound, 100),
    "wrong unit": lambda rng, sound: sound | {"unit": rng.choice([10, 100, 0.01, 0])},
    "pence": lambda rng, sound: in_pence(rng),
    "crossed": lambda rng, sound: sound | {"bid": sound["bid"] * 1.04},
    "wrong time unit": lambda rng, sound: sound,
}


def sound_stream(rng):
    """The last pairs fall silent half way, so that chains change."""
    ticks = [{"ts": MONDAY, "quotes": [quote(pair) for pair in FED]}]
    for step in range(1, 40):
        pairs = rng.sample(FED[: 5 if step < 20 else 3], rng.choice([1, 3]))
        quotes = [quote(pair, math.exp(rng.gauss(0, 3e-5))) for pair in pairs]
        ticks.append({"ts": MONDAY + step * 60_000, "quotes": quotes})
    return ticks


def with_mistake(rng, ticks, kind):
    place = rng.randrange(1, len(ticks))
    bad, ts = MISTAKES[kind](rng, quote(rng.choice(FED + NOT_FED))), ticks[place]["ts"]
    if kind == "wrong time unit":
        ts = ts * 10 ** rng.randrange(10) // 10**5
    elif rng.random() < 0.5:
        together = ticks[place]["quotes"].copy()
        together.insert(rng.randint(0, len(together)), bad)
        return [*ticks[:place], {"ts": ts, "quotes": together}, *ticks[place + 1 :]]
    return [*ticks[:place], {"ts": ts, **bad}, *ticks[place:]]


def latches(ticks, reporting):
    """Whether a loss limit is breached in any book. Each is long or short of one currency."""
    desk = Desk(reporting, defaults={"loss": {"day": LOSS_LIMIT / DOLLARS[reporting]}})
    books = [
        transfer("c", name, round(sign * HELD / dollars), book=f"{name}{sign}")
        for name, dollars in DOLLARS.items()
        for sign in (1, -1)
    ]
    outputs = desk.send(ticks[0], *books, *ticks[1:], arrival=ticks[-1]["ts"])
    return ("loss_day", "breach") in statuses(outputs)


@pytest.mark.parametrize("kind", MISTAKES)
def test_no_single_bad_tick_latches_a_loss_limit(kind):
    for seed in range(25):
        rng = random.Random(f"{kind} {seed}")
        ticks = with_mistake(rng, sound_stream(rng), kind)
        assert not latches(ticks, rng.choice(list(DOLLARS))), seed


def test_the_same_price_latches_one_if_it_is_real():
    ticks = sound_stream(random.Random(0))
    real = [{"ts": ticks[-1]["ts"] + n, **quote(FED[0], 0.9)} for n in (1, 2)]
    assert (latches(ticks + real[:1], "USD"), latches(ticks + real, "USD")) == (False, True)
