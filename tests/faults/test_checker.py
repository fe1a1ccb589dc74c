"""The checker must accept a sound replay in a new epoch, and nothing else."""

import time
from datetime import UTC, datetime

import pytest

from tests.faults.expected import Expected
from tests.faults.published import Published, Violation

START_MS = 946_857_660_000
# EUR 900 is over 80% of the limit of 1,000, and 700 is under 95% of that.
HELD = [900, 700, 900, 700]
STATUSES = ["warning", "ok", "warning", "ok"]


@pytest.fixture
def published():
    expected = Expected()
    expected.apply({"type": "tick", "ts": START_MS, "pair": "EURUSD", "mid": "1.1"})
    for place, amount in enumerate([900, -200, 200, -200]):
        terms = {"book": "desk", "pair": "EURUSD", "amount": amount, "price": "1.1"}
        expected.apply({"type": "trade", "id": f"t{place}", "ts": time_of(place)} | terms)
    return Published(expected)


def time_of(place):
    return START_MS + 1000 * (place + 1)


def record(place, seq, epoch=1, **changes):
    return {
        "type": "limit",
        "id": f"{epoch}-{place}",
        "epoch": epoch,
        "seq": seq,
        "ts": datetime.fromtimestamp(time_of(place) / 1000, UTC).isoformat(),
        "book": "desk",
        "limit": "position:EUR",
        "status": STATUSES[place],
        "value": HELD[place],
        "catching_up": epoch > 1,
    } | changes


def roll_back(published):
    with published.rolling_back():
        return time.time() * 1000


def shortfall_after(published, *records):
    for each in records:
        published.add(each)
    return published.shortfall()


def test_records_may_come_twice_and_again_in_a_new_epoch(published):
    first, epoch = [record(0, 1), record(1, 2), record(1, 2)], roll_back(published)
    second = [record(1, 1, epoch), record(2, 2, epoch), record(3, 3, epoch)]

    assert shortfall_after(published, *first, *second) is None
    assert (published.repeats, published.replayed) == (1, 1)


def test_a_record_may_not_fall_between_two_epochs(published):
    epoch = roll_back(published)
    records = [record(0, 1), record(2, 1, epoch), record(3, 2, epoch)]

    assert shortfall_after(published, *records) == "desk has 3 records for 4"


def test_a_later_epoch_does_not_excuse_a_gap(published):
    epoch = roll_back(published)
    second = [record(1, 1, epoch), record(2, 2, epoch), record(3, 3, epoch)]

    assert "gap in seq" in shortfall_after(published, record(0, 1), record(2, 3), *second)


def test_a_record_that_comes_again_must_be_catching_up(published):
    again = record(0, 1, roll_back(published), catching_up=False)

    with pytest.raises(Violation, match="not marked catching_up"):
        shortfall_after(published, record(0, 1), again)


@pytest.mark.parametrize(
    ("second", "finding"),
    [
        (record(1, 2, status="breach"), "no event calls for"),
        (record(1, 2, book="other"), "no event calls for"),
        (record(1, 2, value=701), "value should be 700"),
        (record(2, 2), "seq is wrong"),
        (record(0, 1, id="another"), "one seq, two records"),
        (record(0, 1, catching_up=True), "one id, two contents"),
        (record(1, 1, epoch=2), "no state was lost"),
    ],
)
def test_a_wrong_record_is_refused_at_once(published, second, finding):
    published.add(record(0, 1))

    with pytest.raises(Violation, match=finding):
        published.add(second)
