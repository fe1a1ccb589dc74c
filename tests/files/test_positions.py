from datetime import UTC, datetime

import pytest

from streamproc.errors import UsageError

TRADE = ("type", "book", "pair", "amount", "price")
BLOTTER = "date,book,pair,amount,price\n"
ROW = "2024-03-14,spot,EURUSD,-1000000,1.09\n"


@pytest.mark.parametrize(
    "text",
    [
        BLOTTER + ROW,
        "Date,Portfolio,Ccy Pair,B/S,Notional,Deal Rate\n14/03/2024,spot,EUR/USD,S,1000000,1.09\n",
        "Date,Desk,Symbol,Type,Qty,Price\n2024-03-14,spot,EUR.USD,SLD,-1000000,1.0900\n",
        'Date,Account,Currency,Amount,Rate\n2024-03-14,spot,eurusd,"(1,000,000.00)",1.09\n',
        "Datum;Buch;Währungspaar;Richtung;Betrag;Kurs\n"
        "14.03.2024;spot;EURUSD;Verkauf;1.000.000;1,09\n",
        "date,book,base,quote,side,size,price\n2024-03-14,spot,EUR,USD,sell,1e6,1.09\n",
        "date,book,pair,side,dealt ccy,amount,price\n2024-03-14,spot,EURUSD,buy,USD,1090000,1.09\n",
        "Value date,Trade date,Book,Pair,Amount,Price\n2024-03-18," + ROW,
        "Blotter\n\n" + BLOTTER + ROW + "Total,,,-1000000,\n",
    ],
)
def test_one_sale_however_it_is_written(read, text):
    result = read(text)
    assert result.fields(*TRADE) == [("trade", "spot", "EURUSD", "-1000000", "1.09")]
    assert result.events[0]["ts"] == "2024-03-14T21:00:00Z"
    assert result.events == read(BLOTTER + ROW).events


def test_a_deal_with_both_legs(read):
    text = "Date,Buy Ccy,Buy Amount,Sell Ccy,Sell Amount\n2024-03-14,USD,1250,EUR,1000\n"
    assert read(text).fields(*TRADE) == [("trade", "main", "USDEUR", "1250", "0.8")]


def test_a_date_and_a_time_in_two_columns_need_a_zone(read):
    text = "Time,Date,Pair,Amount,Price\n09:30:00,2024-03-14,EURUSD,5,1.09\n"
    with pytest.raises(UsageError, match="--timezone"):
        read(text)
    assert read(text, timezone="Europe/Paris").events[0]["ts"] == "2024-03-14T08:30:00Z"


def test_equal_rows_have_two_ids_that_outlast_reordering_and_more_rows(read):
    ids = read(BLOTTER + ROW + ROW).fields("id")
    longer = read(BLOTTER + ROW + "2024-03-13,spot,EURUSD,5,1.09\n" + ROW).fields("id")
    assert len(set(ids)) == 2
    assert longer[1:] == ids


def test_a_row_keeps_the_id_that_the_first_release_gave_it(read):
    with_fee = "fee,fee ccy," + BLOTTER + "30,USD," + ROW

    for text in (BLOTTER + ROW, with_fee):
        assert read(text).fields("id") == [("row-ba85feba354760dda422-1",)]


def test_a_fee_is_booked_only_with_its_currency(read):
    cells = ["30,usd,", "-2,EUR,", "0,,", "30,,", "some,USD,"]

    result = read("fee,fee ccy," + BLOTTER + "".join(each + ROW for each in cells))

    assert result.fields("fee", "fee_currency") == [
        ("30", "USD"),
        ("-2", "EUR"),
        *[(None, None)] * 3,
    ]
    assert "has a 'fee currency'" in result.notes and "booked as a rebate" in result.notes


def test_income_fees_and_amends_are_not_taken_for_balances_and_trades(read):
    result = read(
        "type,id,ts,book,pair,currency,amount,price,trade_id\n"
        "income,i1,2024-03-14T09:00Z,a,,GBP,-7,,\n"
        "fee,f1,2024-03-14T09:01Z,a,,GBP,3,,\n"
        "amend,a1,2024-03-14T09:02Z,a,EURUSD,,-5,1.1,t1\n"
        "amend,a2,2024-03-14T09:03Z,a,EURUSD,,,1.2,t1\n"
    )
    assert result.fields("type", "id", "side", "amount", "price", "trade_id") == [
        ("income", "i1", None, "-7", None, None),
        ("income", "f1", None, "-3", None, None),
        ("amend", "a1", "sell", "5", "1.1", "t1"),
    ]
    assert "line 5: no amount" in result.notes


def test_an_id_does_not_move_with_the_clock(read):
    morning, evening = (datetime(2024, 3, 14, hour, tzinfo=UTC) for hour in (9, 23))
    for text in (BLOTTER + ROW, "pair,amount,price\nEURUSD,5,1.09\n"):
        early, late = read(text, now=morning), read(text, now=evening)
        assert early.fields("ts") != late.fields("ts")
        assert early.fields("id") == late.fields("id")


def test_a_reference_is_an_id_only_if_it_never_repeats(read):
    header = "ref," + BLOTTER
    assert read(f"{header}a,{ROW}b,{ROW}").fields("id") == [("a",), ("b",)]
    assert len(set(read(f"{header}hedge,{ROW}hedge,{ROW}").fields("id"))) == 2


def test_balances_with_no_date_are_todays(read):
    text = "Ccy,Closing balance\nusd,100.50\nGBP,-20\n"
    result = read(text)
    assert result.fields("type", "ts", "book", "currency", "amount") == [
        ("balance", "2026-06-03T12:00:00Z", "main", "USD", "100.5"),
        ("balance", "2026-06-03T12:00:00Z", "main", "GBP", "-20"),
    ]
    assert read(text, now=datetime(2026, 6, 3, 14, tzinfo=UTC)).fields("id") == result.fields("id")
    assert read(text, now=datetime(2026, 6, 4, 14, tzinfo=UTC)).fields("id") != result.fields("id")
    dated = read(text, as_of="2024-03-14", book="cash")
    assert dated.fields("ts", "book")[0] == ("2024-03-14T21:00:00Z", "cash")


def test_two_accounts_in_one_currency_add_up(read):
    result = read("book,bank,currency,balance\na,One,USD,100\nb,One,USD,7\na,Two,USD,100\n")
    assert result.fields("book", "amount") == [("a", "200"), ("b", "7")]
    assert "same book and currency: line 4" in result.notes


def test_balances_with_a_column_for_each_currency(read):
    result = read("Book,USD,GBP\na,100,\nb,-5,7\nTotal,95,7\n")
    expected = [("a", "USD", "100"), ("b", "USD", "-5"), ("b", "GBP", "7")]
    assert result.fields("book", "currency", "amount") == expected


def test_a_table_of_events_of_every_type(read):
    result = read(
        "type,id,ts,book,pair,currency,amount,price,trade_id\n"
        "trade,t1,2024-03-14T09:00Z,a,EURUSD,,5,1.09,\n"
        "transfer,c1,2024-03-14T09:01Z,a,,GBP,7,,\n"
        "balance,b1,2024-03-14T09:02Z,a,,GBP,0,,\n"
        "cancel,x1,2024-03-14T09:03Z,a,,,,,t1\n"
    )
    assert result.fields("type", "id", "amount", "trade_id") == [
        ("trade", "t1", "5", None),
        ("transfer", "c1", "7", None),
        ("balance", "b1", "0", None),
        ("cancel", "x1", None, "t1"),
    ]


def test_rows_that_are_skipped_are_told(read):
    result = read(
        "pair,side,amount,price,status\nEURUSD,buy,5,1.09,done\nEURUSD,buy,-5,1.09,done\n"
        "EURUSD,hold,5,1.09,done\nEURUSD,buy,5m,1.09,done\nEURUSD,buy,5,1.09,Cancelled\n"
    )
    assert result.lines == [2]
    for told in (
        "line 3: a purchase of a negative amount",
        "line 4: neither buy nor sell",
        "line 5: the amount is not a number",
        "line 6: its status is void",
        "Warning: a row that is skipped counts in no balance",
    ):
        assert told in result.notes


def test_a_mark_that_could_be_either(read):
    with pytest.raises(UsageError, match=r"could be 250\.000 or 250000: give --decimal"):
        read("currency;amount\nUSD;250.000\n")
    assert read("currency;amount\nUSD;250.000\n", decimal="comma").fields("amount") == [("250000",)]
    assert read('currency,amount\nUSD,"250,000"\n').fields("amount") == [("250000",)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,book,pair,amount\n2024-03-14,a,EURUSD,5\n", "price"),
        ("date,pair,side,price\n2024-03-14,EURUSD,buy,1.09\n", "amount"),
        ("symbol,side,lots,price\nEURUSD,buy,0.1,1.09\n", "lots"),
        ("pair,currency,amount,price\nEURUSD,USD,5,1.09\n", "dealt currency"),
    ],
)
def test_a_blotter_that_lacks_something_is_not_taken_for_rates(read, text, cause):
    with pytest.raises(UsageError, match=cause):
        read(text)
