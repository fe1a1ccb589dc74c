"""A request that fails for the server's reason is logged, counted, explained and shown."""

import http.client
import signal
import socket
import sys
from contextlib import closing

import pytest

from tests.support.messages import DESK, tick, transfer
from tests.support.processes import LOOPBACK, wait_until
from tests.support.service import Service

READ, EVENTS = "read-token-0123456789", "events-token-0123456789"
TOKENS = {"STREAMPROC_READ_TOKEN": READ, "STREAMPROC_EVENTS_TOKEN": EVENTS}
HALT = {"type": "halt", "book": "desk", "by": "risk", "reason": "A test"}
WITH_A_BUG = """
from streamproc.cli import main
from streamproc.web import routes

async def broken(loop, request):
    return {}["no such key"]

routes.get_overview = broken
main()
"""


@pytest.fixture
def on_redis(tmp_path, redis_server, write_config):
    """Starts a `serve` with one book, on a Redis that the test can trouble."""
    made = []

    def start(env=None):
        arguments = ("serve", "--config", write_config(DESK), "--redis", redis_server.url)
        made.append(service := Service(tmp_path, *arguments, env=env, forked=True))
        service.headers = {"Authorization": f"Bearer {READ},{EVENTS}"}
        service.start().send_events([tick(0, 1.1), transfer(1, 1)])
        service.await_book("desk")
        return service

    yield start
    for service in made:
        service.kill()


def set_rights(redis_server, *rules):
    redis_server.client.execute_command("ACL", "SETUSER", "default", *rules)


def readiness(service, token=READ):
    reply = service.request("GET", "/readyz", headers={"Authorization": f"Bearer {token}"})
    return reply.status, reply.json


def test_a_route_that_redis_refuses_says_why_and_only_to_those_who_may_read(on_redis, redis_server):
    service, refusals = on_redis(TOKENS), []

    def is_listed_after_a_refusal():
        refusals.append(service.request("GET", "/v1/breaches/latest"))
        assert service.request("GET", "/v1/books").status == 200  # which ends no other's failure
        return readiness(service)[1]["failures"]

    set_rights(redis_server, "-xrevrange")
    (failure,) = wait_until(is_listed_after_a_refusal, "the probe to list it")

    assert {(each.status, each.headers["Retry-After"]) for each in refusals} == {(503, "1")}
    assert "xrevrange" in refusals[0].json["error"].lower()
    assert service.metric("failures_total", activity="answering requests") == len(refusals)
    assert service.metric("failing_seconds", activity="answering requests") >= 2
    assert failure.startswith("Trouble while answering requests: GET /v1/breaches/latest: ")
    assert "xrevrange" in failure.lower()
    assert service.log.count(failure) == 1
    for token in (EVENTS, "unknown"):
        vague = ["Trouble while answering requests"]
        assert readiness(service, token) == (200, {"status": "ok", "failures": vague})

    set_rights(redis_server, "+xrevrange")
    service.get("/v1/breaches/latest")
    assert readiness(service) == (200, {"status": "ok", "failures": []})


def test_an_outage_shows_its_cause_and_ends_with_no_request_to_end_it(on_redis, redis_server):
    service = on_redis()
    redis_server.kill()

    refusal = service.try_events([tick(2, 1.1)])
    assert (refusal.status, "Redis failed: " in refusal.json["error"]) == (503, True)
    assert service.metric("failures_total", activity="taking events") == 1
    assert service.metric("failures_total", activity="answering requests") == 0

    def has_lasted():
        assert service.request("GET", "/v1/books").status == 503
        return service.metric("failing_seconds", activity="answering requests") > 3

    wait_until(has_lasted, "the failure to last")
    wait_until(lambda: readiness(service)[1]["status"] == "no progress: see the log", "a stall")
    failures = readiness(service)[1]["failures"]
    assert any(str(redis_server.port) in failure for failure in failures), failures

    redis_server.start()
    wait_until(service.is_ready, lambda: service.log)


def test_a_silent_redis_is_named_before_any_call_to_it_has_failed(on_redis, redis_server):
    service = on_redis()

    redis_server.send(signal.SIGSTOP)

    wait_until(lambda: not service.is_ready(), "the probe to fail")
    assert "while reading inputs" in " ".join(readiness(service)[1]["failures"])


def test_a_stream_that_redis_fails_is_cut_off_and_counted(on_redis, redis_server):
    service = on_redis()
    with closing(http.client.HTTPConnection(LOOPBACK, service.port, timeout=60)) as connection:
        connection.request("GET", "/v1/breaches/stream")
        stream = connection.getresponse()

        set_rights(redis_server, "-xrange")

        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            stream.read()
    assert service.metric("failures_total", activity="streaming records") == 1
    assert "Trouble while streaming records: Redis failed" in service.log


def test_a_command_whose_outcome_cannot_be_read_is_said_to_be_queued(on_redis, redis_server):
    service = on_redis()
    set_rights(redis_server, "-xrange")

    reply = service.post("/v1/commands", HALT | {"id": "h1"})

    assert (reply.status, reply.json) == (202, {"queued": "h1"})
    assert service.metric("failures_total", activity="answering requests") == 1
    set_rights(redis_server, "+xrange")
    service.await_book("desk", lambda book: book["trading_state"] == "halted")


def test_a_bug_is_a_500_with_a_traceback_and_leaves_the_process_ready(serve, write_config):
    command = [sys.executable, "-c", WITH_A_BUG]
    service, replies = serve(write_config(DESK), forked=False, command=command).start(), []

    def is_shown():
        replies.append(service.request("GET", "/v1/overview"))
        return readiness(service)[1]["failures"]

    (failure,) = wait_until(is_shown, "the failure to last")

    assert {(each.status, "KeyError" in each.json["error"]) for each in replies} == {(500, True)}
    assert "GET /v1/overview met a bug, KeyError: 'no such key'" in failure
    assert ", in broken" in service.log
    assert service.metric("failures_total") == len(replies)
    assert service.is_ready()


def test_a_callers_faults_are_no_failures_of_the_process(serve, write_config):
    service = serve(write_config(DESK)).start()
    head = "POST {} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n{}\r\n\r\n"

    for path in ("/v1/events", "/v1/check", "/v1/commands"):
        with socket.create_connection((LOOPBACK, service.port)) as caller:
            caller.sendall(head.format(path, "Content-Length: 9\r\nExpect: 100-continue").encode())
            assert b"100 Continue" in caller.recv(100)
        headers = {"Content-Type": "application/json", "Content-Encoding": "gzip"}
        assert service.request("POST", path, b"not gzip", headers).status == 400
    with socket.create_connection((LOOPBACK, service.port)) as subscriber:
        subscriber.sendall(b"GET /v1/breaches/stream HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert b"200 OK" in subscriber.recv(100)
    wait_until(lambda: service.metric("subscribers") == 0, "the subscriber to go")
    assert service.request("GET", "/v1/books/nobody").status == 404
    assert service.request("PUT", "/v1/books").headers["Allow"] == "GET"

    assert service.metric("failures_total") == 0
    assert "Trouble" not in service.log
