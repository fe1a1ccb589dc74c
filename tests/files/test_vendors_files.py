"""Real downloads, against the model-labelled readings that come with them."""

import gzip
import json
import re
from datetime import date, datetime, timedelta

import pytest

from streamproc.errors import UsageError


def read_with_what_it_asks_for(read_paths, path, pair):
    options = {}
    while True:
        try:
            return read_paths(path, **options), options
        except UsageError as error:
            asked = re.search("--(timezone|pair)", str(error))
            assert asked and asked[1] not in options, error
            options[asked[1]] = {"timezone": "UTC", "pair": pair}[asked[1]]


def prices_of(result, instrument):
    side = next((side for side in ("bid", "ask") if instrument.endswith(side)), "mid")
    return [
        (event["ts"], quote.get(side, quote.get("mid")))
        for event in result.events
        for quote in event.get("quotes", [event])
        if quote["pair"] == instrument[:6]
    ]


def check_time(ts, written, is_bar):
    if len(written) == len("2000-01"):
        assert ts[:7] == written and ts[8:10] >= "26"
    elif len(written) == len("2000-01-01"):
        day = date.fromisoformat(written)
        assert ts[:10] == str(day + timedelta(7 - day.weekday() if day.weekday() > 4 else 0))
    else:
        later = datetime.fromisoformat(ts[:-1]) - datetime.fromisoformat(
            written[:23].partition("+")[0]
        )
        assert later.total_seconds() in ((60, 3600) if is_bar else (0,))


def test_each_dialect(market_data, read_paths):
    folder, results = market_data / "dialects", {}
    for expected in json.loads((folder / "expected.json").read_text()):
        name, instrument = expected["file"], expected["instrument"]
        if name not in results:
            results[name] = read_with_what_it_asks_for(read_paths, folder / name, instrument[:6])
        result = results[name][0]
        prices = prices_of(result, instrument)
        fillers = re.search(r"Skipped (\d+) bars", result.notes)
        assert bool(fillers) == ("flat" in expected["quirks"]), name
        assert len(prices) + int(fillers[1] if fillers else 0) == expected["values"], name
        ends = list(
            zip((prices[0], prices[-1]), sorted([expected["first"], expected["last"]]), strict=True)
        )
        for (ts, price), (written, value) in ends[1:] if fillers else ends:
            assert price == pytest.approx(float(value), rel=1e-12), name
            check_time(ts, written, ": bars of" in result.notes)
        suspect = re.search("implausible|reverse of market", expected["quirks"])
        assert ("Warning" in result.notes) == bool(suspect), name
    need_a_pair = [name for name, (_, options) in results.items() if "pair" in options]
    assert len(need_a_pair) <= len(results) / 10


def test_hourly_bars_need_no_option(market_data, read_paths):
    result = read_paths(market_data / "hourly" / "EURCHF_H1.csv.gz")
    mids = dict(result.fields("ts", "mid"))
    # The franc's floor of 1.20 went at 09:30 UTC.
    assert mids["2015-01-15T09:00:00Z"] > 1.2 > 1.1 > mids["2015-01-15T10:00:00Z"]
    assert len(result.events) == 50_000


def test_two_brokers_ticks_agree_once_their_clocks_do(market_data, read_paths):
    name, minutes = "20140508_nzdusd_tick_quote.csv.gz", []
    for broker, zone in (("oanda", "UTC"), ("fxcm", "UTC-5")):
        path = market_data / "ticks" / broker / name
        events = read_paths(path, timezone=zone).events
        assert len(events) == len(gzip.decompress(path.read_bytes()).splitlines())
        minutes.append({event["ts"][:16]: event["bid"] for event in events})
    oanda, fxcm = minutes
    gaps = sorted(abs(oanda[minute] - fxcm[minute]) for minute in oanda.keys() & fxcm.keys())
    assert len(gaps) > 1000 and gaps[len(gaps) * 9 // 10] < 0.0002
