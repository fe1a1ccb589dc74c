"""Short ways to write events. Times are seconds after Monday 2 March 2026, 09:00 UTC."""

START_MS = 1_772_442_000_000

DESK = """
reporting_currency = "USD"
[books.desk]
position = { EUR = 1000 }
[defaults]
position = { EUR = 1000 }
loss = { day = 50 }
"""


def tick(second, mid, pair="EURUSD"):
    return {"type": "tick", "ts": START_MS + round(second * 1000), "pair": pair, "mid": mid}


def transfer(second, amount, book="desk", currency="EUR"):
    when = START_MS + round(second * 1000)
    cash = {"book": book, "currency": currency, "amount": amount}
    return {"type": "transfer", "id": f"cash-{second}", "ts": when, **cash}


def swings(count, book="desk", first=1):
    """Each takes a book over its position limit or back, for one limit and one state record."""
    return [transfer(first + n, -2000 if n % 2 else 2000, book) for n in range(count)]


def statuses(records, book=None):
    return [
        (record["limit"], record["status"])
        for record in records
        if record["type"] == "limit" and book in (None, record["book"])
    ]
