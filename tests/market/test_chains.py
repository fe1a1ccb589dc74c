from itertools import product

import pytest

from tests.support.driving import MONDAY, Desk, fixing, tick, transfer
from tests.support.plain_market import HOUR


def holding_yen(*ticks, reporting="GBP"):
    desk = Desk(reporting)
    desk.send(*ticks, transfer("c", "JPY", 1000))
    return desk


@pytest.mark.parametrize(
    ("pound", "yen", "order"),
    list(
        product(
            [("GBPUSD", 1.25), ("USDGBP", 0.8)], [("USDJPY", 160), ("JPYUSD", 0.00625)], [1, -1]
        )
    ),
)
def test_a_cross_rate_in_all_eight_orientations(pound, yen, order):
    desk = holding_yen(*[tick(*pound), tick(*yen)][::order])
    assert desk.snapshot()["value"] == pytest.approx(1000 / 200)


@pytest.mark.parametrize(
    ("through", "yen_per_pound"),
    [("GBP CHF EUR USD", 1), ("CHF EUR USD", 200), ("AUD CHF EUR", 100), ("CHF AUD", 25)],
)
def test_the_shortest_chain_wins_then_usd_then_eur_then_the_alphabet(through, yen_per_pound):
    yen = {"GBP": 1, "USD": 200, "EUR": 100, "CHF": 50, "AUD": 25}
    mids = {f"{each}JPY": yen[each] for each in through.split()}
    mids |= {f"GBP{each}": 1 for each in through.split() if each != "GBP"}
    assert holding_yen(fixing(mids)).snapshot()["value"] == pytest.approx(1000 / yen_per_pound)


def test_a_fresh_chain_beats_a_stale_one_and_silence_moves_no_rate():
    desk = holding_yen(tick("GBPJPY", 200))
    desk.send(fixing({"GBPUSD": 1.25, "USDJPY": 200}, MONDAY + HOUR))
    assert (desk.snapshot()["value"], desk.snapshot()["stale"]) == (pytest.approx(4), [])
    desk.send(tick("GBPCHF", 1.1, MONDAY + 2 * HOUR))
    assert (desk.snapshot()["value"], desk.snapshot()["stale"]) == (pytest.approx(4), ["JPY"])
