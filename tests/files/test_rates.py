import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from streamproc.errors import UsageError
from streamproc.files.rates import reader as rates
from streamproc.files.rates import rows as rate_rows
from streamproc.files.rates import spool
from streamproc.files.rates.ecb import ecb_fixings

THURSDAY = "2024-03-14T21:00:00Z"
BARS = "Time,Open,High,Low,Close,Volume\n"


def test_rows_with_one_time_are_one_message_until_a_pair_repeats(save, read_paths):
    first = save("time,pair,mid\n1710406800,EURUSD,1.091\n1710406800,EURUSD,1.092\n", "a.csv")
    second = save("time,USDJPY\n1710406801,148.5\n1710406800,148\n", "b.csv")
    result = read_paths(first, second)
    assert [len(event.get("quotes", [event])) for event in result.events] == [1, 2, 1]
    assert [quote[2] for quote in result.quotes] == [1.091, 1.092, 148, 148.5]
    assert result.lines == [2, 3, 2]
    assert read_paths(first.parent).events == result.events


def test_newest_first_reverses_ticks_that_share_a_time(read):
    text = "time,EURUSD\n1710406802,1.094\n1710406801,1.093\n1710406801,1.092\n1710406800,1.091\n"
    assert [quote[2] for quote in read(text).quotes] == [1.091, 1.092, 1.093, 1.094]


def test_rows_in_any_order_are_sorted_across_many_runs_on_disk(read, monkeypatch):
    monkeypatch.setattr(rate_rows, "CHUNK_ROWS", 100)
    monkeypatch.setattr(rates, "CHUNK_ROWS", 100)
    monkeypatch.setattr(spool, "_PAGE_ROWS", 8)
    monkeypatch.setattr(spool, "_IN_MEMORY_BYTES", 1000)
    rows = [
        f"{1710406800 + at},{pair},{level}{at:04}\n"
        for at in range(1500)
        for pair, level in (("EURUSD", "1.09"), ("GBPUSD", "1.27"))
    ]
    random.Random(1).shuffle(rows)
    mids = [[quote["mid"] for quote in event["quotes"]] for event in read("".join(rows)).events]
    assert mids == [[float(f"1.09{at:04}"), float(f"1.27{at:04}")] for at in range(1500)]


def test_a_weekends_rate_comes_before_mondays_and_leaves_its_fixing_whole(read):
    text = (
        "date,pair,rate\n2024-03-18,GBPUSD,1.27\n2024-03-17,EURUSD,1.08\n2024-03-18,EURUSD,1.09\n"
    )
    sunday, monday = read(text).events
    assert sunday == {"type": "tick", "ts": "2024-03-18T21:00:00Z", "pair": "EURUSD", "mid": 1.08}
    assert [quote["mid"] for quote in monday["quotes"]] == [1.09, 1.27]


def test_a_day_that_has_not_ended_is_now(read):
    result = read("Date,EURUSD\n2024-03-14,1.09\n", now=datetime(2024, 3, 14, 15, tzinfo=UTC))
    assert result.fields("ts") == [("2024-03-14T15:00:00Z",)]


@pytest.mark.parametrize(
    ("dates", "ends"),
    [
        (["2024-03-03", "2024-03-10", "2024-03-17"], ["2024-03-08", "2024-03-15", "2024-03-22"]),
        (["2024-01-01", "2024-02-01", "2024-03-01"], ["2024-01-31", "2024-02-29", "2024-03-29"]),
        (["2024-02", "2024-03"], ["2024-02-29", "2024-03-29"]),
    ],
)
def test_a_weeks_or_months_close_is_known_on_its_last_trading_day(read, dates, ends):
    text = BARS + "".join(f"{day},1.08,1.1,1.07,1.09,5\n" for day in dates)
    assert [event["ts"][:10] for event in read(text, pair="EURUSD").events] == ends


def test_bars_that_are_stamped_at_their_close(read):
    text = BARS + "2024-03-14T09:00Z,1.08,1.1,1.07,1.09,5\n"
    with pytest.raises(UsageError, match="--bar-stamp close"):
        read(text, "EURUSD.csv")
    assert read(text, "EURUSD.csv", bar_stamp="close").events[0]["ts"] == "2024-03-14T09:00:00Z"
    assert read(text, "EURUSD_M15.csv").events[0]["ts"] == "2024-03-14T09:15:00Z"


def hourly_bars(start, hours, *, zone, fill, volume):
    """The market is closed from 17:00 on Friday to 17:00 on Sunday in New York."""
    rows = []
    for hour in range(hours):
        moment = start + timedelta(hours=hour)
        stamp = f"{moment.astimezone(ZoneInfo(zone)):%Y-%m-%d %H:%M}"
        if (moment.astimezone(ZoneInfo("America/New_York")) + timedelta(hours=7)).weekday() < 5:
            rows.append(f"{stamp},1.08,1.1,1.07,1.09,{volume}\n")
        elif fill:
            rows.append(f"{stamp},1.09,1.09,1.09,1.09,0\n")
    return BARS + "".join(rows)


@pytest.mark.parametrize("volume", [0, 7])
def test_flat_bars_over_a_weekend_are_dropped_and_counted(read, volume):
    friday = datetime(2024, 3, 15, 19, tzinfo=UTC)
    text = hourly_bars(friday, 52, zone="UTC", fill=True, volume=volume)
    result = read(text, "EURUSD.csv", timezone="UTC")
    assert [event["ts"][8:13] for event in result.events] == ["15T20", "15T21", "17T22", "17T23"]
    assert "Skipped 48 bars, lines 4-51: flat filler" in result.notes


def test_a_quiet_minute_is_kept(read):
    text = "".join(f"20240314 09{at:02}00;1.09;1.09;1.09;1.09;0\n" for at in range(5))
    assert len(read(text, "EURUSD.csv", timezone="UTC").events) == 5


def test_many_weekends_prove_utc_but_only_suggest_another_zone(read):
    start = datetime(2024, 2, 12, tzinfo=UTC)
    result = read(hourly_bars(start, 2400, zone="UTC", fill=False, volume=7), "EURUSD.csv")
    assert result.events[0]["ts"] == "2024-02-12T01:00:00Z"
    assert "weekends are the market's if the clock is UTC" in result.notes
    with pytest.raises(UsageError, match="fit --timezone Europe/London"):
        read(hourly_bars(start, 2400, zone="Europe/London", fill=False, volume=7), "EURUSD.csv")


def test_a_stated_zone_beats_the_option(read):
    result = read("Time (UTC),EURUSD\n2024-03-14 09:00,1.09\n", timezone="Asia/Tokyo")
    assert result.events[0]["ts"] == "2024-03-14T09:00:00Z"


def test_a_pair_that_is_named_nowhere_is_asked_for(read):
    with pytest.raises(UsageError, match=r"names no pair.*--pair"):
        read("2024-03-14,1.092\n")
    assert read("2024-03-14,1.092\n", pair="eur/usd").quotes == [(THURSDAY, "EURUSD", 1.092)]


def test_among_several_files_the_option_is_for_those_that_name_no_pair(save, read_paths):
    named, unnamed = save("2024-03-14,148\n", "USDJPY.csv"), save("2024-03-14,1.092\n")
    expected = [(THURSDAY, "EURUSD", 1.092), (THURSDAY, "USDJPY", 148)]
    assert read_paths(named, unnamed, pair="EURUSD").quotes == expected
    assert read_paths(named, f"{unnamed}?pair=EURUSD").quotes == expected


def test_a_slash_that_means_per_is_turned_and_flagged(read):
    result = read("Date,USD/EUR,PEN/EUR\n2024-03-14,1.092,4.01\n")
    assert result.quotes == [(THURSDAY, "EURPEN", 4.01), (THURSDAY, "EURUSD", 1.092)]
    assert "Warning" in result.notes and "USD/EUR as EURUSD" in result.notes


def test_a_pair_near_parity_follows_the_rest_of_its_table(read):
    quotes = read("Date,USD/EUR,CHF/EUR\n2024-03-14,1.092,0.962\n").quotes
    assert quotes == [(THURSDAY, "EURCHF", 0.962), (THURSDAY, "EURUSD", 1.092)]


def test_a_bare_date_among_times_is_midnight(read):
    result = read("Date,EURUSD\n2024-03-13 23:00,1.09\n2024-03-14,1.09\n", timezone="UTC")
    assert result.events[1]["ts"] == "2024-03-14T00:00:00Z"


def test_a_code_that_is_backwards_stops(read):
    text = "Date,USDEUR\n2024-03-14,1.092\n"
    with pytest.raises(UsageError, match="Give --pair EURUSD, or --pair USDEUR"):
        read(text)
    assert read(text, pair="EURUSD").quotes == [(THURSDAY, "EURUSD", 1.092)]
    assert "far from the ECB's" in read(text, pair="USDEUR").notes


def test_the_base_of_bare_currencies(read):
    assert read("Date,JPY,CHF\n2024-03-14,147.8,0.88\n").quotes == [
        (THURSDAY, "USDCHF", 0.88),
        (THURSDAY, "USDJPY", 147.8),
    ]
    with pytest.raises(UsageError, match="--base"):
        read("Date,PEN\n2024-03-14,3.68\n")
    assert read("Date,PEN\n2024-03-14,3.68\n", base="usd").quotes == [(THURSDAY, "USDPEN", 3.68)]


def test_a_level_far_from_the_ecbs_is_flagged(read):
    text = "Date,EURUSD\n2024-03-13,109.41\n2024-03-14,109.27\n"
    assert "about 100 times" in read(text).notes and "--scale 0.01" in read(text).notes
    mended = read(text, scale=0.01)
    assert [quote[2] for quote in mended.quotes] == [1.0941, 1.0927]
    assert "Warning" not in mended.notes


def test_one_wild_rate_is_flagged_with_its_line(read):
    notes = read("Date,EURUSD\n2024-03-12,1.09\n2024-03-13,10.9\n2024-03-14,1.09\n").notes
    assert "far from the ECB's for the day. See line 3." in notes


def test_every_row_is_accounted_for(read):
    result = read(
        "My rates\nDate,EURUSD\n2024-02-30,1.09\n2024-03-11,1.09\n2024-03-12,N/A\n\n"
        "2024-03-13,about 1.09\n2024-03-14,1,09\n2024-03-15,0\n2024-03-18,1.08\nSource: a bank\n"
    )
    assert result.lines == [4, 10]
    summary, *skipped = result.notes.splitlines()
    assert summary.endswith(
        "rates of EURUSD, 2024-03-11T21:00:00Z to 2024-03-18T21:00:00Z, 2 rows, 2 quotes"
    )
    assert [line.strip().partition(", such as")[0] for line in skipped] == [
        "Skipped 1 row, line 1: above the table",
        "Skipped 2 rows, lines 3, 11: not a date",
        "Skipped 1 row, line 5: no rate",
        "Skipped 1 row, line 7: not a number with a decimal point",
        "Skipped 1 row, line 8: more cells than the header has",
        "Skipped 1 row, line 9: a price that is not above zero, or is absurd",
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("Dear Sir,\nThank you.\n", "has no rates or positions"),
        ("<!DOCTYPE html><html><body>Sign in</body></html>", "web page"),
        ('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
        (bytes(range(256)) * 4, "is not text"),
        ("Date,Open,High,Low\n2024-03-14,1.08,1.1,1.07\n", "which column holds the rate"),
        ("Date,Alpha,Beta\n2024-03-14,1.091,1.092\n", "which column holds the rate"),
        ('Date,EURUSD\n2024-03-13,"1.09\n2024-03-14,1.09\n', "line 2: a quotation mark"),
        ('Date,EURIDR\n2024-03-14,"17,010"\n', "--decimal"),
    ],
)
def test_what_cannot_be_read_stops_with_its_cause(read, text, cause):
    with pytest.raises(UsageError, match=cause):
        read(text, pair="EURUSD")


@pytest.mark.parametrize(
    "option",
    [
        "pair=EUR",
        "timezone=Mars",
        "encoding=zip",
        "scale=0",
        "as_of=soon",
        "book=a//b",
        "decimal=dot",
        "colour=red",
    ],
)
def test_a_bad_option_is_named(save, read_paths, option):
    with pytest.raises(UsageError, match=option.partition("=")[0].replace("_", "-")):
        read_paths(f"{save('Date,EURUSD')}?{option}")


@pytest.mark.parametrize(
    ("name", "pair"),
    [
        ("ACME/GBp", "ACME/GBp"),
        ("ACME/GBX", "ACME/GBp"),
        ("EUR/GBp", "EURGBp"),
        ("EURGBX", "EURGBp"),
    ],
)
@pytest.mark.parametrize(
    "table",
    [
        "date,{}\n2024-03-14,85.4\n",
        "date,pair,mid\n2024-03-14,{},85.4\n",
        "date,{} Close\n2024-03-14,85.4\n",
    ],
)
def test_a_price_in_pence_keeps_that_name(read, table, name, pair):
    result = read(table.format(name))
    assert result.quotes == [(THURSDAY, pair, 85.4)]
    assert "Warning" not in result.notes


def test_pounds_that_are_named_as_pence_are_far_from_the_ecbs_rate(read):
    assert "implausible" in read("date,EUR/GBp\n2024-03-14,0.854\n").notes


def test_reading_the_ecbs_history_says_how_to_update_it_once_it_is_old(read_paths):
    last_day = datetime.combine(ecb_fixings()[-1][0], datetime.min.time(), UTC)
    week_later, older = (read_paths("ecb", now=last_day + timedelta(days)) for days in (7, 12))
    assert ("--upgrade" in week_later.notes, "--upgrade" in older.notes) == (False, True)
