"""State that a release wrote opens whole. Never change the files beside this one.

Each version's folder has the data folder of a `serve`, and an export of it, after `events.jsonl`,
a command that set `position:EUR` of `desk` to 600,000, and a reservation of 50,000 euros.
"""

import math
import shutil
from pathlib import Path

import pytest

from tests.support import cli
from tests.support.messages import statuses
from tests.support.processes import wait_until

V1 = Path(__file__).with_name("v1")


@pytest.mark.parametrize("kept_as", ["data folder", "export"])
def test_version_1(serve, tmp_path, kept_as):
    if kept_as == "export":
        imported = cli.run("state", "import", V1 / "export", "--data", tmp_path / "data")
        assert imported.returncode == 0, imported.stderr
    else:
        shutil.copytree(V1 / "data", tmp_path / "data")
    service = serve(V1 / "risk.toml").start()
    kept = service.records()
    assert ("loss_day", "breach") in statuses(kept, "desk/spot")
    assert [each["command"] for each in service.records("/v1/audit")] == ["set_limit"]

    # Repeats, then a quote that shows the last one was a bad print, and a first lira rate.
    changes = [each for each in (V1 / "events.jsonl").read_text().splitlines() if '"id"' in each]
    quotes = [{"pair": "EURUSD", "mid": 1.01}, {"pair": "USDTRY", "mid": 40}]
    service.send_events([*changes, {"ts": "2026-03-04T10:03:00Z", "quotes": quotes}])

    spot = service.await_book("desk/spot", lambda book: book["ts"] == "2026-03-04T10:03:00Z")
    assert spot["balances"] == {"EUR": "1000000", "USD": "-1010000"}
    assert (spot["trading_state"], spot["pnl"]["day"]) == ("close_only", 0)
    assert spot["volatility"] == pytest.approx(1_010_000 * math.log(1.01))
    lira = service.await_book("istanbul", lambda book: book["value"])
    assert (lira["value"], lira["pnl"]["day"]) == (pytest.approx(100.01), 0)
    desk = service.await_book("desk")
    assert desk["forwards"] == {"2026-06-04": {"EUR": "-500000", "USD": "510000"}}
    assert desk["limits"]["position:EUR"]["threshold"] == 600_000
    room = service.post("/v1/check", {"book": "desk/sales", "pair": "EURUSD", "amount": 1}).json
    assert room["max_amount"] == 50_000
    letters = wait_until(lambda: service.records("/v1/dead-letters"), "the bad print")
    assert [each["reason"] for each in letters] == ["unconfirmed_jump"]
    added = [each["seq"] for each in service.records()[len(kept) :] if each["book"] == "istanbul"]
    assert added == ([1, 2] if kept_as == "export" else [3, 4])
