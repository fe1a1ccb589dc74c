"""One small file in the manner of each source. The rates are made up, at believable levels."""

from datetime import date, datetime

import openpyxl
import pytest

from streamproc.errors import UsageError

# 17:00 in New York, in summer time.
WEDNESDAY, THURSDAY = "2024-03-13T21:00:00Z", "2024-03-14T21:00:00Z"

DAILY = {
    "ecb history": "Date,USD,CYP,\n2024-03-14,1.092,N/A,\n2024-03-13,1.094,N/A,\n",
    "ecb daily": "Date, USD, \n13 March 2024, 1.094, \n14 March 2024, 1.092, \n",
    "ecb portal": (
        '"DATE","TIME PERIOD","US dollar/Euro (EXR.D.USD.EUR.SP00.A)"\n'
        '"2024-03-12","12 Mar 2024"\n"2024-03-13","13 Mar 2024","1.094"\n'
        '"2024-03-14","14 Mar 2024","1.092"\n'
    ),
    "ecb sdmx": (
        "KEY,FREQ,CURRENCY,CURRENCY_DENOM,TIME_PERIOD,OBS_VALUE,DECIMALS\n"
        "EXR.D.USD.EUR.SP00.A,D,USD,EUR,2024-03-13,1.094,4\n"
        "EXR.D.USD.EUR.SP00.A,D,USD,EUR,2024-03-14,1.092,4\n"
    ),
    "ecb warehouse": (
        'Data Source in SDW: null\n,EXR.D.USD.EUR.SP00.A\n,"Reference rate, US dollar/Euro"\n'
        "Collection:,Average (A)\nPeriod\\Unit:,[US dollar ]\n"
        "2024-03-14,1.092\n2024-03-13,1.094\n2024-03-12,-"
    ),
    "ecb xml": (
        '<?xml version="1.0"?><g:Envelope xmlns:g="urn:example"><Cube>\n'
        "<Cube time='2024-03-14'><Cube currency='USD' rate='1.092'/></Cube>\n"
        "<Cube time='2024-03-13'><Cube currency='USD' rate='1.094'/></Cube></Cube></g:Envelope>"
    ),
    "ecb xml of one currency": (
        '<?xml version="1.0"?><Data><Series CURRENCY="USD" CURRENCY_DENOM="EUR">'
        '<Obs TIME_PERIOD="2024-03-13" OBS_VALUE="1.094"/>'
        '<Obs TIME_PERIOD="2024-03-14" OBS_VALUE="1.092"/></Series></Data>'
    ),
    "fred": "observation_date,DEXUSEU\n2024-03-12,.\n2024-03-13,1.094\n2024-03-14,1.092\n",
    "fred with its notes": (
        "FRED Graph Observations,\nDEXUSEU,U.S. Dollars to Euro Spot Exchange Rate\n,\n"
        "Frequency: Daily,\nobservation_date,DEXUSEU\n2024-03-13,1.094\n2024-03-14,1.092\n"
    ),
    "h10": (
        "Series Description,EURO,BROAD INDEX\nUnit:,Currency:_Per_EUR,Index\nMultiplier:,0.01,1\n"
        "Currency:,USD,USD\n"
        "Time Period,RXI$US_N.B.EU,JRXWTFB_N.B\n2024/3/12,ND,ND\n2024/3/13,1.094,120.5\n"
        "2024/3/14,1.092,120.9\n"
    ),
    "h10 in words": (
        "Series Description,SPOT EXCHANGE RATE - EURO AREA \n2024-03-13,1.094\n2024-03-14,1.092\n"
    ),
    "bundesbank": (
        '"";BBEX3.D.USD.EUR.BB.AC.000;BBEX3.D.USD.EUR.BB.AC.000_FLAGS\nDezimalstellen;4;\n'
        "Einheit;USD;\nStand vom;15.03.2024 16:00:00 Uhr;\n2024-03-10;.;Kein Wert\n"
        '2024-03-13;1,0940;\n2024-03-14;1,0920;\n"";"Eine; lange\nBemerkung; mit; Zeilen"\n'
    ),
    "bank of canada": (
        '"SERIES"\n"id","label"\n"FXEURUSD","EUR/USD"\n\n"OBSERVATIONS"\n"date","FXEURUSD"\n'
        '"2024-03-13","1.094"\n"2024-03-14","1.092"\n'
    ),
    "yfinance": (
        "Price,Close,High,Low,Open\nTicker,EURUSD=X,EURUSD=X,EURUSD=X,EURUSD=X\nDate,,,,\n"
        "2024-03-13 00:00:00+00:00,1.094,1.1,1.09,1.091\n"
        "2024-03-14 00:00:00+00:00,1.092,1.1,1.09,1.094\n"
    ),
    "long": "date,base,quote,rate\n2024-03-13,EUR,USD,1.094\n2024-03-14,EUR,USD,1.092\n",
    "long by currency": "date,currency,rate\n2024-03-13,USD,1.094\n2024-03-14,USD,1.092\n",
    "long with units": "date,code,currency,units,rate\n2024-03-13,840,USD,1,1.094\n"
    "2024-03-14,840,USD,1,1.092\n",
    "in words": "Date,US dollars per euro\n13.03.2024,1.094\n14.03.2024,1.092\n",
    "grouped": "x,Rate,Rate\nDate,USD,CYP\n2024-03-13,1.094,\n2024-03-14,1.092,\n",
    "spaces": "Date  EURUSD\n2024-03-13   1.094\n2024-03-14   1.092\n",
    "a title names it": "EUR/USD closes\nDate,Rate\n2024-03-13,1.094\n2024-03-14,1.092\n",
}
NAMED_DAILY = {
    "EURUSD=X.csv": (
        "Date,Open,High,Low,Close,Adj Close,Volume\n2024-03-12,null,null,null,null,null,null\n"
        "2024-03-13,1.091,1.1,1.09,1.094,1.5,0\n2024-03-14,1.094,1.1,1.09,1.092,1.5,0\n"
    ),
    "EUR_USD Historical Data.csv": (
        '"Date","Price","Open","High","Low","Vol.","Change %"\n'
        '"03/14/2024","1.092","1.094","1.1","1.09","","-0.18%"\n'
        '"03/13/2024","1.094","1.091","1.1","1.09","","0.27%"\n'
    ),
    "EUR_USD Historische Daten.csv": (
        '"Datum","Zuletzt","Eröffn.","Hoch","Tief","+/- %"\n'
        '"14.03.2024","1,092","1,0940","1,1","1,09","-0,18%"\n'
        '"13.03.2024","1,094","1,0910","1,1","1,09","0,27%"\n'
    ),
    "eurusd_d.csv": (
        "Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie\n"
        "2024-03-13,1.091,1.1,1.09,1.094\n2024-03-14,1.094,1.1,1.09,1.092\n"
    ),
    "eurusd.txt": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>\n"
        "EURUSD,D,20240313,000000,1.091,1.1,1.09,1.094,0\n"
        "EURUSD,D,20240314,000000,1.094,1.1,1.09,1.092,0\n"
    ),
    "EURUSDDaily.csv": (
        "2024.03.13,00:00,1.091,1.1,1.09,1.094,70\n2024.03.14,00:00,1.094,1.1,1.09,1.092,80\n"
    ),
    "eurusd 2024-03-15.csv": ",Date,Rate\n0,2024-03-13,1.094\n1,2024-03-14,1.092\n",
    "eurusd 20240315.csv": "45364,1.094\n45365,1.092\n",
}
# Two hourly bars that open at 09:00 and 10:00 UTC, and the zone that each needs.
HOURLY = {
    "DAT_ASCII_EURUSD_M1_202403.csv": (
        "20240314 040000;1.091;1.1;1.09;1.094;0\n20240314 050000;1.094;1.1;1.09;1.092;0\n",
        "UTC-5",
    ),
    "EURUSD60.csv": (
        "2024.03.14,12:00,1.091,1.1,1.09,1.094,7\n2024.03.14,13:00,1.094,1.1,1.09,1.092,8\n",
        "New_York+7",
    ),
    "EURUSD_H1.csv": (
        "<DATE>\t<TIME>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>\t<TICKVOL>\t<VOL>\n"
        "2024.03.14\t10:00:00\t1.091\t1.1\t1.09\t1.094\t7\t0\n"
        "2024.03.14\t11:00:00\t1.094\t1.1\t1.09\t1.092\t8\t0\n",
        "Europe/Berlin",
    ),
    "EURUSD_Candlestick.csv": (
        "Gmt time,Open,High,Low,Close,Volume\n14.03.2024 09:00:00.000,1.091,1.1,1.09,1.094,7\n"
        "14.03.2024 10:00:00.000,1.094,1.1,1.09,1.092,8\n",
        None,
    ),
    "EURUSD_local.csv": (
        "Local time,Open,High,Low,Close\n14.03.2024 11:00:00.000 GMT+0200,1.091,1.1,1.09,1.094\n"
        "14.03.2024 12:00:00.000 GMT+0200,1.094,1.1,1.09,1.092\n",
        None,
    ),
    "FX_EURUSD, 60.csv": (
        "time,open,high,low,close,EMA\n1710406800,1.091,1.1,1.09,1.094,1.08\n"
        "1710410400,1.094,1.1,1.09,1.092,1.08\n",
        None,
    ),
    "eurusd.csv": (
        "20240314 09:00,1.09,1.1,1.09,1.093,0,1.092,1.1,1.09,1.095,0\n"
        "20240314 10:00,1.093,1.1,1.09,1.091,0,1.095,1.1,1.09,1.093,0\n",
        "UTC",
    ),
}
TICKS = {
    "truefx.csv": "EUR/USD,20240314 09:00:00.250,1.0941,1.0943\n"
    "EUR/USD,20240314 09:00:01.000,1.0942,1.0943\n",
    "DAT_ASCII_EURUSD_T_202403.csv": "20240314 090000250,1.0941,1.0943,0\n"
    "20240314 090001000,1.0942,1.0943,0\n",
    "20240314_eurusd_quote.csv": "32400250,1.0941,1.0943\n32401000,1.0942,1.0943\n",
    "EURUSD_Ticks.csv": "Gmt time,Ask,Bid,AskVolume,BidVolume\n"
    "14.03.2024 09:00:00.250,1.0943,1.0941,1.5,2\n14.03.2024 09:00:01.000,1.0943,1.0942,1,2\n",
    "EURUSD_mt5.csv": "<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\t<VOLUME>\t<FLAGS>\n"
    "2024.03.14\t09:00:00.250\t1.0941\t1.0943\t\t\t6\n2024.03.14\t09:00:01.000\t1.0942\t\t\t\t2\n",
}


@pytest.mark.parametrize("kind", [*DAILY, *NAMED_DAILY])
def test_daily_rates(read, kind):
    result = read(DAILY[kind]) if kind in DAILY else read(NAMED_DAILY[kind], kind)
    assert result.quotes == [(WEDNESDAY, "EURUSD", 1.094), (THURSDAY, "EURUSD", 1.092)]


@pytest.mark.parametrize("name", HOURLY)
def test_a_bar_is_its_close_when_that_was_known(read, name):
    text, zone = HOURLY[name]
    assert read(text, name, timezone=zone).quotes == [
        ("2024-03-14T10:00:00Z", "EURUSD", 1.094),
        ("2024-03-14T11:00:00Z", "EURUSD", 1.092),
    ]
    if zone:
        with pytest.raises(UsageError, match="--timezone"):
            read(text, name)


@pytest.mark.parametrize("name", TICKS)
def test_ticks(read, name):
    assert read(TICKS[name], name, timezone="UTC").quotes == [
        ("2024-03-14T09:00:00.250Z", "EURUSD", 1.0941, 1.0943),
        ("2024-03-14T09:00:01Z", "EURUSD", 1.0942, 1.0943),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "Date,EURUSD,,GBPUSD,\n,Bid,Ask,Bid,Ask\n2024-03-14,1.091,1.093,1.27,1.28\n",
        "Date,EURUSD bid,EURUSD ask,GBPUSD_Bid,GBPUSD_Ask\n2024-03-14,1.091,1.093,1.27,1.28\n",
    ],
)
def test_several_columns_for_each_pair(read, text):
    assert read(text).quotes == [
        (THURSDAY, "EURUSD", 1.091, 1.093),
        (THURSDAY, "GBPUSD", 1.27, 1.28),
    ]


def test_series_side_by_side_keep_their_own_dates(read):
    text = "Date,EURUSD,,Date,GBPUSD\n2024-03-13,1.094,,2024-03-14,1.27\n"
    assert read(text).quotes == [(WEDNESDAY, "EURUSD", 1.094), (THURSDAY, "GBPUSD", 1.27)]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_a_sheet_for_each_pair(read_paths, tmp_path):
    midnight, later = (
        datetime.fromisoformat("2024-03-14"),
        datetime.fromisoformat("2024-03-14 00:01"),
    )
    path = workbook(
        tmp_path / "book.xlsx",
        Notes=[["Saved from a terminal"]],
        EURUSD=[["Date", "Last Price"], [midnight, 1.094], [later, 1.092]],
        USDJPY=[["Date", "Last Price"], [later, 148], [midnight, "#N/A"]],
    )
    result = read_paths(path, timezone="UTC")
    assert result.quotes == [
        ("2024-03-14T00:00:00Z", "EURUSD", 1.094),
        ("2024-03-14T00:01:00Z", "EURUSD", 1.092),
        ("2024-03-14T00:01:00Z", "USDJPY", 148),
    ]
    assert "[Notes] has no rates or positions" in result.notes
    assert len(read_paths(path, timezone="UTC", sheet="usdjpy").quotes) == 1
    with pytest.raises(UsageError, match="has only"):
        read_paths(path, sheet="GBPUSD")


def test_a_workbooks_numbers_are_not_mistaken_for_text_with_thousands_points(read_paths, tmp_path):
    rows = [["Date", "Currency", "Amount"], [date(2024, 3, 14), "KWD", 1.234]]
    path = workbook(tmp_path / "book.xlsx", Cash=[*rows, [date(2024, 3, 14), "EUR", "1.234,50"]])
    assert read_paths(path).fields("ts", "amount") == [(THURSDAY, "1.234"), (THURSDAY, "1234.5")]


def test_a_stray_cell_in_a_far_corner_is_refused(read_paths, tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "Date", 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(UsageError, match="1,048,576 rows by 16,384 columns"):
        read_paths(tmp_path / "book.xlsx")
