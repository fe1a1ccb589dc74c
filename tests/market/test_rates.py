import pytest

from tests.support.driving import MONDAY, Desk, batch_of, fixing, reasons, statuses, tick, transfer
from tests.support.plain_market import DAY, HOUR


def one_euro(**settings):
    desk = Desk(**settings)
    desk.send(tick("EURUSD", 1.0), transfer("c", "EUR", 1))
    return desk


@pytest.mark.parametrize(
    ("quotes", "mark", "refused"),
    [
        ([(1, 1.05)], 1.05, []),
        ([(1, 1.051)], 1.0, []),
        ([(HOUR - 1, 1.2)], 1.0, []),
        ([(HOUR, 3.0)], 3.0, []),
        ([(DAY, 3.01)], 1.0, []),
        ([(DAY, 0.33)], 1.0, []),
        ([(1, 1.44), (2, 1.21)], 1.21, []),  # the middle, in logs, is 1.2
        ([(1, 1.44), (2, 1.19)], 1.0, ["unconfirmed_jump"]),  # and this one now waits
        ([(1, 1.44), (2, 1.01)], 1.01, ["unconfirmed_jump"]),
        ([(1, 1.44), (1, 1.44)], 1.0, []),  # a print cannot vouch for itself
        ([(1, 1.44), (1, 0.5), (2, 0.5)], 0.5, ["unconfirmed_jump"]),
        ([(-1, 1.01)], 1.0, ["out_of_order"]),
        ([(0, 1.01)], 1.01, []),
    ],
)
def test_which_quote_becomes_the_mark(quotes, mark, refused):
    desk = one_euro()
    outputs = desk.send(*(tick("EURUSD", mid, MONDAY + after) for after, mid in quotes))
    assert (desk.snapshot()["value"], reasons(outputs)) == (mark, refused)


def test_data_is_in_warning_while_a_jump_waits_and_the_dead_letter_names_the_jump():
    outputs = one_euro().send(tick("EURUSD", 2.5, MONDAY + 1), tick("EURUSD", 1, MONDAY + 2))
    assert statuses(outputs) == [("data", "warning"), ("data", "ok")]
    [letter] = [each for each in outputs if each["type"] == "rejected"]
    assert "2.5" in letter["payload"]
    assert letter["cause"]["offset"] == 0


def test_a_pair_may_have_its_own_bounds():
    desk = one_euro(rates={"pairs": {"eur_usd": {"max_move": 0.5, "stale_after": "2h"}}})
    desk.send(tick("EURUSD", 1.4, MONDAY + 1), tick("GBPUSD", 1.3, MONDAY + HOUR))
    assert (desk.snapshot()["value"], desk.snapshot()["stale"]) == (1.4, [])


def test_a_rate_is_stale_only_after_more_than_stale_after():
    desk = one_euro()
    assert desk.send(tick("GBPUSD", 1.3, MONDAY + HOUR // 4)) == []
    assert statuses(desk.send(tick("GBPUSD", 1.3, MONDAY + HOUR // 4 + 1))) == [("data", "warning")]


def test_inverse_pairs_wide_quotes_and_pegs_stay_in_the_compiled_loop():
    desk = one_euro()
    desk.send(*(tick("USDSAR", 3.75, MONDAY + n * DAY + 1) for n in range(4)))
    start = MONDAY + 3 * DAY + 1
    desk.send(tick("EURUSD", 1.0, start))
    ticks = [{"ts": start + n, "pair": "USDEUR", "bid": 1 - 10**-n, "ask": 1} for n in (5, 6)]
    ticks += [
        {"ts": start + 7, "pair": "USDEUR", "bid": 0.9, "ask": 1},
        tick("SARUSD", 1 / 3.75, start),
    ]
    assert desk.engine._state.portfolio.run_ticks(batch_of(ticks), 0, 4) == 4


def test_one_bad_quote_does_not_cost_the_others():
    desk = one_euro()
    assert reasons(desk.send(fixing({"GBPUSD": 0, "EURUSD": 1.02}))) == ["bad_price"]
    assert desk.snapshot()["value"] == 1.02


def test_a_snapshot_names_a_held_currency_whose_jump_waits_even_in_a_parent_with_no_limits():
    desk = Desk()
    desk.send(tick("EURUSD", 1.25), tick("GBPUSD", 2), transfer("c", "EUR", 8, book="desk/spot"))
    desk.send(tick("EURUSD", 2.5, MONDAY + 1), tick("GBPUSD", 4, MONDAY + 1))
    assert (desk.snapshot()["suspect"], desk.snapshot()["limits"]) == (["EUR"], {})
    desk.send(tick("EURUSD", 1.25, MONDAY + 2))
    assert "suspect" not in desk.snapshot()
