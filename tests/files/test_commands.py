import contextlib
import json
import os
import pty
import re
import subprocess
import sys

import pytest

from streamproc.errors import UsageError
from streamproc.files.configuration import read_config
from streamproc.files.options import ReadContext, ReadOptions
from streamproc.files.reader import read_history
from streamproc.market.calendar import Calendar
from tests.support.cli import COMMAND, last_snapshots, replay, run

RATES = "Date,EURUSD\n2024-03-14,1.125\n2024-03-12,1.1\n"
TRADES = "Date,Pair,Amount,Price\n2024-03-13,EURUSD,-1000,1.1\n2024-03-13,EURUSD,-1000,1.1\n"


def test_read_prints_events_oldest_first_and_reports_on_standard_error(save):
    result = run("read", save(RATES, "rates.csv"), "-", input=TRADES)
    events = [json.loads(line) for line in result.stdout.splitlines()]
    assert [event["type"] for event in events] == ["tick", "trade", "trade", "tick"]
    assert "rates of EURUSD" in result.stderr and "2 trades of EURUSD in main" in result.stderr


def test_a_doubt_is_status_2_and_prints_no_event(save):
    result = run("read", save(RATES, "good.csv"), save("2024-03-14 09:00,1.09\n", "EURUSD.csv"))
    assert (result.returncode, result.stdout) == (2, "")
    assert "--timezone" in result.stderr and "Traceback" not in result.stderr


def test_a_files_text_cannot_drive_the_terminal(save):
    result = run("read", save(RATES + "\x1b[2J,1\n", "\x1b[31m.csv"))
    assert "[2J" in result.stderr and "\x1b" not in result.stderr


def test_a_terminal_gets_a_progress_bar(save):
    path = save("".join(f"{1710406800 + at},1.0941\n" for at in range(40_000)), "EURUSD.csv")
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    command = [*COMMAND, "read", path]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal, env=environment):
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):  # how Linux says that the other end has closed
            while text := os.read(screen, 4096):
                shown += text
    os.close(screen)
    assert re.search(rb"[5-9][0-9]%|100%", shown)


def test_a_blotter_fed_twice_counts_once_and_its_equal_rows_twice(save):
    trades = save(TRADES, "trades.csv")
    config = save('reporting_currency = "EUR"\n', "risk.toml")
    book = last_snapshots(replay(config, save(RATES, "rates.csv"), trades, trades))["main"]
    assert book["balances"] == {"EUR": "-2000", "USD": "2200"}
    assert book["value"] == pytest.approx(2200 / 1.125 - 2000)


def test_init_and_the_command_that_it_prints_give_a_var(tmp_path):
    printed = run("init", "--currency", "usd", cwd=tmp_path).stdout.splitlines()[-1].split()
    result = run(*printed[1:], "--json", cwd=tmp_path)
    books = last_snapshots(map(json.loads, result.stdout.splitlines()))
    europe = books["treasury/europe"]
    assert (europe["currency"], europe["unpriced"], europe["warming_up"]) == ("USD", [], [])
    # Major currencies move about 0.5% a day, so a 99% VaR is of the order of 1% of the exposure.
    assert 0.002 < europe["var"] / europe["value"] < 0.05


def test_init_writes_over_nothing(tmp_path):
    (tmp_path / "positions.csv").write_text("mine")
    result = run("init", tmp_path)
    assert result.returncode == 2 and "already exists" in result.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_help_imports_nothing_heavy():
    code = "import sys, streamproc.cli; print({'numpy', 'babel', 'ijson'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_configuration_saved_on_windows(save, encoding):
    text = 'reporting_currency = "CHF"\r\n[books."Zürich"]\r\nvar = 5\r\n'
    config = read_config(save(text.encode(encoding), "risk.toml"))
    assert config.books["Zürich"].limits["var"] == 5
    with pytest.raises(UsageError, match="line 2, is not UTF-8"):
        read_config(save(text.encode("cp1252"), "risk.toml"))


def test_history_is_oldest_first_and_takes_its_own_options(save):
    save(
        '{"ts":1710406803000,"pair":"EURUSD","mid":1.093}\n{"ts":1710406801000,"pair":"EURUSD","mid":1.091}',
        "a.jsonl",
    )
    save("2024-03-14 10:00:02,1.092\n", "b.csv")
    names = '["a.jsonl", "b.csv?pair=EURUSD&timezone=Europe/Paris"]'
    config = read_config(save(f'reporting_currency = "EUR"\n[model]\nhistory = {names}', "c.toml"))
    reading = ReadContext(Calendar(config.calendar), 2 * 10**12, options=ReadOptions(scale=100))
    history = read_history(config, reading)
    assert [mid for batch in history for mid in batch.columns.mid] == [1.091, 1.092, 1.093]


def test_a_doubt_about_history_says_how_to_give_the_option(save):
    save("2024-03-14,1.092\n", "b.csv")
    config = read_config(save('reporting_currency = "EUR"\n[model]\nhistory = "b.csv"', "c.toml"))
    with pytest.raises(UsageError, match=r"(?s)history: .*names no pair.*\?pair=EURUSD"):
        read_history(config, ReadContext(Calendar(config.calendar), 2 * 10**12))


def test_a_replay_that_ends_with_a_leap_waiting_says_how_to_confirm_it(save):
    config = save('reporting_currency = "USD"\n[defaults]\nvar = 1e9\n', "risk.toml")
    rates, trades = save(RATES.replace("1.125", "112.5"), "rates.csv"), save(TRADES, "trades.csv")
    assert '"confirmed":true' in run("replay", "--config", config, rates, trades).stdout
