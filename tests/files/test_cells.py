from datetime import datetime, timedelta
from decimal import Decimal

import pytest

from streamproc.errors import UsageError
from streamproc.files.csv_text import csv_text
from streamproc.files.tables.numbers import parse_number
from streamproc.files.tables.pair_names import pair_in
from streamproc.files.tables.zones import parse_zone


@pytest.mark.parametrize(
    ("cell", "mark", "value"),
    [
        ("1,234,567.50", "point", "1234567.5"),
        ("1.234.567,50", "comma", "1234567.5"),
        ("1\u202f234,5", "comma", "1234.5"),
        ("1'234.5", "point", "1234.5"),
        ("12,34,567", "point", "1234567"),
        ("(2,500)", "point", "-2500"),
        ("$(2,500.00)", "point", "-2500"),
        ("2500-", "point", "-2500"),
        ("\u22122500", "point", "-2500"),
        ("USD 1.5E+3", "point", "1500"),
        ("\uff11\uff12", "point", "12"),
        ("1,5", "point", None),
        ("0,123", "point", None),
        ("1.5m", "point", None),
        ("5%", "point", None),
        ("(-5)", "point", None),
        ("inf", "point", None),
        (".", "point", None),
    ],
)
def test_numbers(cell, mark, value):
    assert parse_number(cell, mark) == (value and Decimal(value))


@pytest.mark.parametrize(
    "day",
    [
        "2024-03-14", "2024/3/14", "2024.03.14", "20240314", "14/03/2024", "3/14/2024", "14.3.24",
        "14-Mar-24", "14MAR2024", "March 14, 2024", "Thu, 14th March 2024", "14. März 2024",
        "14 de marzo de 2024", "14 mars 2024", "2024年3月14日", "45365", "2024-03-14 00:00:00",
    ],
)  # fmt: skip
def test_a_date_is_the_end_of_its_trading_day(read, day):
    assert read(f"Date;EURUSD\n{day};1.0925\n").fields("ts") == [("2024-03-14T21:00:00Z",)]


@pytest.mark.parametrize(
    "moment",
    [
        "2024-03-14T15:30:00Z", "2024-03-14 16:30+01:00", "2024-03-14 15:30:00 UTC",
        "3/14/2024 3:30 PM", "14.03.2024 16:30 CET", "20240314 153000", "20240314153000",
        "1710430200", "1710430200000", "1710430200000000000", "45365.6458333333",
        "2024-03-14;15:30", "45365;15:30:00",
    ],
)  # fmt: skip
def test_times(read, moment):
    result = read(f"{moment};1.0925\n", pair="EURUSD", timezone="UTC")
    assert result.fields("ts") == [("2024-03-14T15:30:00Z",)]


def test_day_and_month_are_never_guessed(read):
    text = "Date,EURUSD\n01/02/2024,1.08\n02/02/2024,1.08\n"
    with pytest.raises(UsageError, match=r"'01/02/2024'.*--date-order dmy"):
        read(text)
    assert read(text, date_order="dmy").events[0]["ts"] == "2024-02-01T22:00:00Z"
    assert read(text, date_order="mdy").events[0]["ts"] == "2024-01-02T22:00:00Z"


def test_the_proof_of_the_order_may_come_late(read):
    start = datetime.fromisoformat("2024-03-12")
    rows = (f"{start + timedelta(minutes=at):%m/%d/%Y %H:%M},1.09\n" for at in range(1441))
    events = read("".join(rows), pair="EURUSD", timezone="UTC").events
    assert (events[0]["ts"], events[-1]["ts"]) == ("2024-03-12T00:00:00Z", "2024-03-13T00:00:00Z")


@pytest.mark.parametrize("dates", [("13/03/2024", "03/14/2024"), ("24/03/13", "24/03/14")])
def test_dates_that_disagree_or_may_start_with_the_year(read, dates):
    with pytest.raises(UsageError, match="--date-order"):
        read("Date,EURUSD\n" + "".join(f"{day},1.09\n" for day in dates))


@pytest.mark.parametrize(
    ("name", "winter_hours", "summer_hours"),
    [
        ("utc", 0, 0), ("UTC-5", -5, -5), ("GMT+2", 2, 2), ("Etc/GMT+5", -5, -5), ("EST", -5, -5),
        ("+05:30", 5.5, 5.5), ("london", 0, 1), ("America/New_York", -5, -4), ("New_York+7", 2, 3),
    ],
)  # fmt: skip
def test_zones(name, winter_hours, summer_hours):
    january_ms, july_ms = 1_705_320_000_000, 1_721_044_800_000
    offsets = [parse_zone(name).offset_ms(each) / 3_600_000 for each in (january_ms, july_ms)]
    assert offsets == [winter_hours, summer_hours]


@pytest.mark.parametrize(
    ("text", "pair"),
    [
        ("DEXJPUS", "USDJPY"), ("DEXUSUK.csv", "GBPUSD"), ("DEXCHUS", "USDCNY"),
        ("RXI_N.B.SZ", "USDCHF"), ("XUDLUSS", "GBPUSD"), ("BOE-XUDLERD.csv", "USDEUR"),
        ("JPY=X", "USDJPY"), ("EUR=X", "USDEUR"), ("EUR=", "EURUSD"), ("EURUSD Curncy", "EURUSD"),
        ("USD per EUR", "EURUSD"), ("1 EUR = ... CHF", "EURCHF"), ("DAT_MT_GBPJPY_M1", "GBPJPY"),
        ("old-gbp-usd.csv", "GBPUSD"), ("SP500/USD", "SP500USD"), ("Swiss franc/Euro", "EURCHF"),
        ("all_usd.csv", None), ("EUR audit", None), ("sep=", None), ("Close", None),
    ],
)  # fmt: skip
def test_pair_names(text, pair):
    naming = pair_in(text)
    assert (naming and naming.base + naming.counter) == pair


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\tx", "\rx", "\uff1d1"])
def test_csv_text_is_no_formula(text):
    assert csv_text(text) == "'" + text


def test_csv_text_leaves_names_alone():
    assert [csv_text(name) for name in ("emea/spot", "a=b", "")] == ["emea/spot", "a=b", ""]
