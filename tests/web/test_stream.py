"""The stream of records, as a browser and the client resume it."""

import http.client
import logging
from contextlib import closing

import pytest
from playwright.sync_api import sync_playwright

from streamproc.client import Client
from tests.support.messages import DESK, swings, tick
from tests.support.processes import LOOPBACK, wait_until
from tests.support.service import settle

LISTEN = """() => {
    window.seen = [];
    window.opened = 0;
    window.source = new EventSource("/v1/breaches/stream?after=latest");
    source.onmessage = (event) => seen.push(JSON.parse(event.data).seq);
    source.onopen = () => opened++;
}"""


@pytest.fixture
def service(serve, write_config):
    return serve(write_config(DESK)).start()


def blocks(service, query):
    """Yields the lines of each block of the stream."""
    with closing(http.client.HTTPConnection(LOOPBACK, service.port, timeout=60)) as connection:
        connection.request("GET", f"/v1/breaches/stream{query}")
        reply = connection.getresponse()
        while True:
            yield list(iter(lambda: reply.readline().decode().strip(), ""))


def test_a_stream_with_no_record_to_send_says_where_to_resume(service):
    empty = service.get("/v1/breaches")["next"]
    assert f"id: {empty}" in next(blocks(service, ""))
    service.send_events([tick(0, 1.1), *swings(1)])
    settle([service], 2)
    latest = service.get("/v1/breaches")["next"]

    stream = blocks(service, "?after=latest")

    assert next(stream) == ["retry: 1000", f"id: {latest}"]
    assert next(stream) == [": still here", f"id: {latest}"]


def test_a_browser_that_reconnects_before_the_first_record_misses_none(
    service, serve, tool, tmp_path
):
    service.send_events([tick(0, 1.1), *swings(1)])
    settle([service], 2)
    program = tool("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program).new_page()
        page.goto(service.url)
        page.evaluate(LISTEN)
        wait_until(lambda: page.evaluate("opened") == 1, "the stream to open")

        # Records 3 and 4 are made on another port, while the browser has nothing to connect to.
        service.stop()
        elsewhere = serve(tmp_path / "risk.toml").start()
        elsewhere.send_events(swings(2)[1:])
        wait_until(lambda: len(elsewhere.records()) == 4, "the records")
        elsewhere.stop()
        service.start()
        wait_until(lambda: page.evaluate("opened") == 2, "the stream to open again")
        service.send_events(swings(1, first=3))
        wait_until(lambda: 6 in page.evaluate("seen"), "the last record")

        assert page.evaluate("seen") == [3, 4, 5, 6]


def test_the_client_logs_why_it_tries_again(service, caplog):
    class StartAgain(logging.Handler):
        def emit(self, record):
            if "Connection refused" in record.getMessage():
                service.start().send_events(swings(2)[1:])

    service.send_events([tick(0, 1.1), *swings(1)])
    logger, handler = logging.getLogger("streamproc.client"), StartAgain()
    with Client(service.url) as client:
        records = client.subscribe()
        assert [next(records).seq, next(records).seq] == [1, 2]
        service.stop()
        logger.addHandler(handler)
        try:
            assert next(records).seq == 3
        finally:
            logger.removeHandler(handler)

    assert caplog.messages[-1] == f"Trying again: cannot reach {service.url}: Connection refused"
