"""The routes against the OpenAPI document that they serve, with Schemathesis.

For a deeper search, set STREAMPROC_TEST_EXAMPLES and STREAMPROC_TEST_SEED. Add `coverage` to
STREAMPROC_TEST_PHASES to try every bound of every field too, which takes minutes.
"""

import collections
import itertools
import json
import os
import subprocess
import threading
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest

from tests.support.messages import DESK, swings, tick, transfer
from tests.support.service import settle

EXAMPLES = os.environ.get("STREAMPROC_TEST_EXAMPLES", "20")
SEED = os.environ.get("STREAMPROC_TEST_SEED", "1")
PHASES = os.environ.get("STREAMPROC_TEST_PHASES", "examples,fuzzing")
CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance"
)
MASTER, READ = "every-right-0123456789", "read-only-0123456789"
TOKENS = {
    "STREAMPROC_READ_TOKEN": f"{MASTER},{READ}",
    "STREAMPROC_EVENTS_TOKEN": MASTER,
    "STREAMPROC_LIMITS_TOKEN": MASTER,
}
STREAM = "/v1/breaches/stream"


@pytest.fixture
def with_books(serve, write_config):
    """Starts a `serve` that has books in breach, a doubt, a dead letter and a command."""

    def start(env=None):
        service = serve(write_config(DESK + "var = 500"), env=env).start()
        service.headers = {"Authorization": f"Bearer {MASTER}"}
        events = [tick(0, 1.1), tick(0, 150, "USDJPY"), transfer(1, 5000, "desk/spot")]
        events += [transfer(2, 90_000, "other", "JPY"), transfer(3, "much"), tick(4, 1.08)]
        service.send_events(events)
        settle([service], len(events))
        halt = {"type": "halt", "book": "other", "by": "risk", "reason": "A test"}
        assert service.post("/v1/commands", halt).status < 300
        service.await_book("other", lambda book: book["trading_state"] == "halted")
        return service

    return start


@contextmanager
def records_flowing(service):
    """The stream never ends, so Schemathesis reads a few of its events. This keeps them coming."""
    done = threading.Event()

    def swing():
        for second in itertools.count(10, 2):
            service.send_events(swings(2, "swinging", second))
            if done.wait(0.2):
                return

    thread = threading.Thread(target=swing)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@pytest.fixture
def fuzz(tool, tmp_path):
    """Runs Schemathesis. Returns its result, and the statuses that each path has answered."""

    def run(service, document, *options, tokens=""):
        (tmp_path / "openapi.json").write_text(json.dumps(document))
        (tmp_path / "schemathesis.toml").write_text("max-stream-events = 3")
        command = [tool("schemathesis"), "run", "openapi.json", "--url", service.url, *options]
        command += ["--checks", CHECKS, "--seed", SEED, "--max-examples", EXAMPLES]
        command += ["--generation-database", "none", "--suppress-health-check", "all"]
        command += ["--request-timeout", "60", "--report-har-path", "har.json", "--no-color"]
        env = {"SCHEMATHESIS_HOOKS": "tests.support.schemathesis_hooks", "FUZZ_TOKENS": tokens}
        with records_flowing(service):
            result = subprocess.run(
                command, cwd=tmp_path, env=os.environ | env, capture_output=True, text=True
            )
        print(result.stdout, result.stderr)
        statuses = collections.defaultdict(set)
        for entry in json.loads((tmp_path / "har.json").read_text())["log"]["entries"]:
            statuses[urlsplit(entry["request"]["url"]).path].add(entry["response"]["status"])
        return result, statuses

    return run


def test_with_no_tokens_no_request_gets_a_5xx_or_a_reply_outside_the_document(with_books, fuzz):
    service = with_books()
    document = service.get("/openapi.json")

    result, statuses = fuzz(service, document, "--phases", PHASES)

    assert result.returncode == 0
    paths = [path.format(book="desk", file="main.js") for path in document["paths"]]
    assert [path for path in paths if not statuses[path] & {200, 202}] == []
    assert 400 in statuses["/v1/commands"]
    assert service.metric("failures_total", activity="working out an answer") == 0


def test_with_tokens_no_request_gets_a_5xx_or_a_reply_outside_the_document(with_books, fuzz):
    service = with_books(TOKENS)
    document, tokens = service.get("/openapi.json"), f"{MASTER} {READ} unknown"

    result, statuses = fuzz(service, document, "--phases", PHASES, tokens=tokens)

    assert result.returncode == 0
    assert {202, 401, 403} <= statuses["/v1/events"]
    assert {200, 401} <= statuses[STREAM]


def test_each_way_of_differing_from_the_document_is_found(with_books, fuzz):
    service = with_books()
    document = service.get("/openapi.json")
    paths = ["/v1/trends/{book}", "/metrics", "/healthz", "/readyz", STREAM]
    document["paths"] = {path: document["paths"][path] for path in paths}
    trends, metrics, health, _, _ = (document["paths"][path]["get"]["responses"] for path in paths)
    del trends["404"]
    metrics["200"]["content"] = {"text/csv": {}}
    health["200"]["headers"] = {"Age": {"required": True, "schema": {"type": "integer"}}}
    document["components"]["schemas"]["Readiness"]["required"].append("absent")
    document["components"]["schemas"]["LimitRecord"]["required"].append("absent")

    result, _ = fuzz(service, document, "--phases", "fuzzing", "--no-shrink")

    assert result.returncode == 1
    for finding in (
        "Undocumented status code",
        "Undocumented Content-Type",
        "Missing required response headers",
        "Response violates schema",
        "SSE event payload violates content schema",
    ):
        assert finding in result.stdout


def test_the_document_has_what_schemathesis_would_not_find_missing(serve, write_config):
    """Schemathesis sends only what the document offers, and seldom finds a command still queued."""
    document = serve(write_config(DESK)).start().get("/openapi.json")
    paths, schemas = document["paths"], document["components"]["schemas"]

    parameters = {(each["in"], each["name"]) for each in paths[STREAM]["get"]["parameters"]}
    assert parameters == {("query", "after"), ("header", "Last-Event-ID")}
    assert "application/x-ndjson" in paths["/v1/events"]["post"]["requestBody"]["content"]
    assert {"200", "202", "422"} <= set(paths["/v1/commands"]["post"]["responses"])
    assert "id" not in schemas["Halt"]["required"]
