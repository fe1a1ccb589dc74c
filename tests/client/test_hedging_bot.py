"""On the ECB's rates the franc jumps, the example bot hedges, and the limit clears."""

import json
import signal
import sys
from datetime import date
from pathlib import Path

import pytest

from streamproc.files.rates.ecb import ecb_fixings
from tests.support.messages import DESK, statuses, tick, transfer
from tests.support.processes import Process, wait_until

BOT = Path(__file__).parents[2] / "examples" / "hedging_bot.py"
CONFIG = """
reporting_currency = "USD"
[model]
history = "ecb"
[rates]
stale_after = "5d"
[books.treasury]
var = 150_000
[books."treasury/loans"]
var = 200_000
warn_at = 0.375  # so low that the hedge needs a trade in dollars too
"""
# The bot, but it dies just before it sends a hedge, or just after.
DYING_BOT = """
import os, runpy, signal, sys
from streamproc.client import Client

send, survives = Client.send, int(os.environ["SURVIVES"])

def send_and_die(self, package):
    assert len(package["changes"]) > 1
    if survives:
        send(self, package)
    os.kill(os.getpid(), signal.SIGKILL)

Client.send = send_and_die
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def fixings(first, last):
    return [
        {
            "type": "tick",
            "ts": f"{day}T13:15:00Z",
            "quotes": [{"pair": f"EUR{name}", "mid": rates[name]} for name in ("USD", "CHF")],
        }
        for day, rates in ecb_fixings()
        if date(2015, 1, first) <= day <= date(2015, 1, last)
    ]


@pytest.mark.parametrize(
    ("over", "survives"),
    [("serve", 0), ("serve", 1), pytest.param("kafka", 1, marks=pytest.mark.services)],
)
def test_the_bot_hedges_once_although_it_is_killed(request, write_config, tmp_path, over, survives):
    options = ["--folder", tmp_path / "bot"]
    if over == "serve":
        service = request.getfixturevalue("serve")(write_config(CONFIG)).start()
    else:
        cluster = request.getfixturevalue("cluster")
        service = cluster.worker(write_config(CONFIG)).start()
        options += ["--kafka", cluster.broker.address, "--prefix", cluster.prefix]
    options += ["--url", service.url]
    loan = {"book": "treasury/loans", "currency": "CHF", "amount": -8_000_000}
    service.send_events(
        [*fixings(5, 14), {"type": "transfer", "id": "c", "ts": "2015-01-14T14:00:00Z", **loan}]
    )
    service.await_book("treasury", lambda book: book["basis"] == 1)
    assert statuses(service.records()) == [("var", "warning")]
    log = tmp_path / "bot.log"
    dying = Process(
        [sys.executable, "-c", DYING_BOT, BOT, *options], log, {"SURVIVES": str(survives)}
    )
    bot = Process([sys.executable, BOT, *options], log)
    try:
        dying.launch().await_start(lambda: "Watching" in dying.log)

        service.send_events(fixings(15, 15))
        assert dying.exit_status() == -signal.SIGKILL, dying.log
        bot.launch()

        service.await_book(
            "treasury", lambda book: book["limits"]["var"]["status"] == "ok" and book["basis"] > 1
        )
        bookmark = tmp_path / "bot" / "bookmark.json"
        latest = {each["book"]: [each["epoch"], each["seq"]] for each in service.records()}
        wait_until(lambda: json.loads(bookmark.read_text())["books"] == latest, lambda: bot.log)
        assert bot.running
    finally:
        dying.kill()
        bot.kill()

    records = service.records()[1:]
    for book in ("treasury", "treasury/loans"):
        found = statuses(records, book)
        assert (found[0], found[-1]) == (("var", "breach"), ("var", "ok"))
    hedge = next(each["hedge"] for each in records if each["book"] == "treasury/loans")
    service.send_events(fixings(16, 16))
    parent = service.await_book("treasury", lambda book: book["trading_day"] == "2015-01-16")
    assert (hedge["book"], parent["basis"]) == ("treasury/loans", 1 + len(hedge["trades"]))
    (francs,) = [
        -deal["amount"] * deal["price"] for deal in hedge["trades"] if "CHF" in deal["pair"]
    ]
    assert float(parent["balances"]["CHF"]) == pytest.approx(-8_000_000 + francs)
    assert service.records("/v1/dead-letters") == []


def test_a_breach_during_a_halt_is_hedged_when_the_halt_ends(serve, write_config, tmp_path):
    service = serve(write_config(DESK)).start()
    command = {"book": "desk", "by": "risk", "reason": "agreed"}
    options = ["--url", service.url, "--folder", tmp_path / "bot"]
    bot = Process([sys.executable, BOT, *options], tmp_path / "bot.log")
    try:
        bot.launch().await_start(lambda: "Watching" in bot.log)
        service.send_events([tick(0, 1.1)])
        assert service.post("/v1/commands", {"type": "halt", **command}).status == 200
        service.send_events([transfer(1, 2000)])
        bookmark = tmp_path / "bot" / "bookmark.json"
        wait_until(
            lambda: json.loads(bookmark.read_text())["books"].get("desk", [0, 0])[1] == 3, "it"
        )
        assert "Hedged" not in bot.log

        service.post("/v1/commands", {"type": "resume", **command})

        service.await_book("desk", lambda book: book["balances"].get("EUR") == "758.48")
    finally:
        bot.kill()


def test_the_bot_waits_for_a_wide_quote_to_narrow(serve, write_config, tmp_path):
    def quote(second, spread):
        sides = {"bid": 1.1 - spread / 2, "ask": 1.1 + spread / 2}
        return {key: value for key, value in tick(second, 1.1).items() if key != "mid"} | sides

    service = serve(write_config(DESK)).start()
    options = ["--url", service.url, "--folder", tmp_path / "bot"]
    bot = Process([sys.executable, BOT, *options], tmp_path / "bot.log")
    try:
        bot.launch().await_start(lambda: "Watching" in bot.log)
        usual = [quote(second, 0.0002) for second in range(100)]
        service.send_events([*usual, quote(100, 0.02), transfer(101, 2000)])
        wait_until(lambda: "wide_quote" in bot.log, lambda: bot.log)
        assert "Hedged" not in bot.log

        service.send_events([quote(102, 0.0002)])

        book = service.await_book("desk", lambda book: book["balances"].get("EUR") == "758.48")
        assert float(book["balances"]["USD"]) == pytest.approx((2000 - 758.48) * 1.0999)
    finally:
        bot.kill()
