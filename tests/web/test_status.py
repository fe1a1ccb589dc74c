"""The overview and trends, and the commands that print them."""

import json
import os
import pty
import select
import signal
import subprocess

import pytest

from tests.support import cli
from tests.support.messages import DESK, START_MS, swings, tick, transfer
from tests.support.processes import wait_until
from tests.support.service import settle

RED = "b/[red]hot"


@pytest.fixture
def service(serve, write_config):
    service = serve(write_config(DESK)).start()
    books = {"a/calm": 100, "b/near": 900, RED: 2000, "c": 850}
    service.send_events([tick(0, 1.1), *(transfer(1, size, book) for book, size in books.items())])
    # Snapshots are taken one book at a time, in no fixed order.
    for name in (*books, "a", "b", "desk"):
        service.await_book(name, lambda book: book["version"] == 1 + len(books))
    return service


def test_status_lists_the_worst_branch_first(service):
    order = ["b", RED, "b/near", "c", "a", "a/calm", "desk"]

    table = cli.run("status", "--url", service.url).stdout
    whole = json.loads(cli.run("status", "--json", "--url", service.url).stdout)
    one = cli.run("status", RED, "--url", service.url).stdout
    unknown = cli.run("status", "nope", "--url", service.url)

    assert [each["book"] for each in whole["books"]] == order
    assert whole["records"] == service.records()
    assert [line.split()[0] for line in table.splitlines()[4:11]] == order
    assert "1 in breach and 2 in warning" in table
    assert "position:EUR 200% breach" in table
    assert f"Hedge for position:EUR, in {RED}: sell" in one
    assert (unknown.returncode, unknown.stderr) == (2, "streamproc: there is no book 'nope'\n")


def test_status_says_what_blocks_a_hedge(service):
    service.post("/v1/commands", {"type": "halt", "book": "b", "by": "risk", "reason": "agreed"})
    service.await_book(RED, lambda book: book["trading_state"] == "halted")

    shown = cli.run("status", RED, "--url", service.url).stdout

    assert "No hedge can be traded now, because of: halted (b)." in shown


def test_watch_follows_the_books_and_says_when_the_server_has_gone(service):
    assert "needs a terminal" in cli.run("watch", "--url", service.url).stderr
    screen, terminal = pty.openpty()
    env = os.environ | {"TERM": "xterm", "COLUMNS": "140", "LINES": "40"}
    watch = subprocess.Popen(
        [*cli.COMMAND, "watch", "--url", service.url],
        stdout=terminal,
        env=env,
        # A test run in the background ignores Ctrl-C, and would hand that down.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    shown = bytearray()

    def await_text(text):
        def seen():
            while select.select([screen], [], [], 0)[0]:
                shown.extend(os.read(screen, 65536))
            return text.encode() in shown

        wait_until(seen, lambda: f"{text} in {shown[-3000:]}")

    try:
        await_text("1 in breach")
        service.send_events([transfer(2, 5000, "c")])
        await_text("2 in breach")
        service.stop()
        await_text("DISCONNECTED")
        watch.send_signal(signal.SIGINT)
        assert watch.wait(60) == 0
    finally:
        watch.kill()
        os.close(screen)
        os.close(terminal)


def test_trends_outlive_a_restart_and_the_latest_records_lead_on(service):
    service.send_events([*swings(40, first=2), tick(50, 1.08)])
    settle([service], 46)

    def points():
        return service.get("/v1/trends/c")["days"]

    wait_until(lambda: points() and points()[-1][3] == -17, points)
    service.stop()
    service.start()

    var = round(service.book("c")["var"], 2)
    assert points() == [[START_MS + 50_000, var, None, -17, 50]]
    latest = service.get("/v1/breaches/latest")
    assert latest["items"] == service.records()[-50:]
    assert service.get(f"/v1/breaches?after={latest['next']}")["items"] == []
    assert service.request("GET", "/v1/trends/nope").status == 404
    assert service.request("GET", "/static/..%2Fpage.py").status == 404
