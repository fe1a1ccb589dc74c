import http.client
import json
import socket
from contextlib import closing

import pytest

from tests.support.messages import DESK, statuses, swings, tick, transfer
from tests.support.processes import LOOPBACK, wait_until
from tests.support.service import settle

JSON = {"Content-Type": "application/json"}


@pytest.fixture
def service(serve, write_config):
    return serve(write_config(DESK)).start()


def subscribe(service, count, cursor=None, then=lambda: None):
    """The first `count` server-sent events, as (id, record)."""
    with closing(http.client.HTTPConnection(LOOPBACK, service.port, timeout=60)) as connection:
        headers = {"Last-Event-ID": cursor} if cursor else {}
        connection.request("GET", "/v1/breaches/stream", headers=headers)
        reply = connection.getresponse()
        assert reply.headers["Content-Type"] == "text/event-stream"
        then()
        events, event_id = [], None
        while len(events) < count:
            field, _, value = reply.readline().decode().strip().partition(": ")
            if field == "id":
                event_id = value
            elif field == "data":
                events.append((event_id, json.loads(value)))
        return events


def test_events_come_as_an_object_an_array_or_lines(service):
    service.send_events([tick(0, 1.1), transfer(1, "0.1")])
    pretty = json.dumps(transfer(2, "0.2"), indent=2)
    assert service.request("POST", "/v1/events", pretty, JSON).json == {"accepted": 1}
    assert service.post("/v1/events", [transfer(3, 1), transfer(4, 2)]).json == {"accepted": 2}

    book = service.await_book("desk", lambda book: book["version"] == 5)
    assert book["balances"] == {"EUR": "3.3"}
    assert [each["book"] for each in service.get("/v1/books")] == ["desk"]


def test_a_bad_message_is_a_dead_letter_and_the_rest_go_on(service):
    huge = json.dumps(tick(1, 1.1) | {"note": "x" * 300_000})
    service.send_events([tick(0, 1.1), "{oops", huge, {"type": "order"}, transfer(2, 7)])

    service.await_book("desk", lambda book: book["balances"] == {"EUR": "7"})
    settle([service], 5)
    letters = {each["payload"][:12]: each for each in service.records("/v1/dead-letters")}
    assert sorted(each["reason"] for each in letters.values()) == [*["malformed"] * 2, "too_large"]
    assert letters["{oops"]["cause"] == {
        "type": "message",
        "topic": "rate-ticks",
        "partition": 0,
        "offset": 1,
    }
    assert service.metric("rejections_total", reason="malformed") == 2


def test_bad_requests_are_told_why(service):
    def refusal(*request):
        reply = service.request(*request)
        return reply.status, reply.json["error"]

    for body in (b"", b"hello", b"[1,", b"\xff\xfe", b"[" * 200_000):
        status, error = refusal("POST", "/v1/events", body, JSON)
        assert (status, error[:22]) == (400, "the body is not a JSON")
    too_long = JSON | {"Content-Length": str(2**30)}
    assert refusal("POST", "/v1/events", b"", too_long)[0] == 413
    assert refusal("POST", "/v1/events", b"{}\n" * 100_001, JSON)[0] == 413
    assert refusal("POST", "/v1/events", b"[" + b"1," * 7_000_000 + b"1]", JSON)[0] == 413
    assert refusal("POST", "/v1/stress", iter([b" " * 100_000]), JSON)[0] == 413
    assert refusal("GET", "/v1/books/nobody") == (404, "there is no book 'nobody'")
    assert refusal("GET", "/v1/breaches?after=yesterday")[0] == 400
    assert refusal("GET", "/v1/breaches?limit=-1")[0] == 400
    assert refusal("GET", "/v2")[0] == 404
    assert service.metric("events_total") == 0


def test_a_name_stays_text_in_routes_keys_and_labels(service):
    name = 'a "b" {c}\\ %41 <i>/ü?#'
    service.send_events([tick(0, 1.1), transfer(1, 500, name)])

    assert service.await_book(name)["book"] == name
    assert service.metric("limit_utilisation_ratio", book=name, limit="position:EUR") == 0.5


def test_breaches_are_listed_from_a_cursor(service):
    service.send_events([tick(0, 1.1), *swings(5)])
    settle([service], 6)

    first = service.get("/v1/breaches?limit=3")
    rest = service.get(f"/v1/breaches?after={first['next']}")
    assert [each["seq"] for each in first["items"] + rest["items"]] == list(range(1, 11))
    assert service.get(f"/v1/breaches?after={rest['next']}") == {"items": [], "next": rest["next"]}
    assert service.get("/v1/breaches?after=latest")["next"] == rest["next"]


def test_the_stream_is_live_and_resumes(service):
    live = subscribe(service, 4, then=lambda: service.send_events([tick(0, 1.1), *swings(2)]))
    assert statuses(record for _, record in live) == [
        ("position:EUR", "breach"),
        ("position:EUR", "ok"),
    ]

    assert subscribe(service, 3, cursor=live[0][0]) == live[1:]


def test_history_is_bounded_and_says_when_a_cursor_has_fallen_out(serve, write_config):
    service = serve(write_config(DESK + "[service]\nbreach_history = 6")).start()
    service.send_events([tick(0, 1.1), *swings(2)])
    settle([service], 3)
    cursor = service.get("/v1/breaches")["next"]

    service.send_events(swings(10, first=3))
    settle([service], 13)

    assert [each["seq"] for each in service.records()] == list(range(19, 25))
    assert service.request("GET", f"/v1/breaches?after={cursor}").status == 410


def test_a_subscriber_that_stops_reading_is_cut_off_and_holds_nothing_up(service):
    count = 12_000  # more than the sockets' buffers hold
    with socket.socket() as stuck:
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        stuck.connect((LOOPBACK, service.port))
        stuck.sendall(b"GET /v1/breaches/stream HTTP/1.1\r\nHost: localhost\r\n\r\n")
        wait_until(lambda: service.metric("subscribers") == 1, "the subscriber")

        service.send_events([tick(0, 1.1), *swings(count)])
        settle([service], count + 1)
        wait_until(lambda: service.metric("subscribers") == 0, "the cut")
        stuck.settimeout(5)
        heard = stuck.recv(2048).decode()

    cursor = heard.split("id: ")[1].split()[0]
    resumed = subscribe(service, 2 * count, cursor)  # the first id comes before any record
    assert [record["seq"] for _, record in resumed] == list(range(1, 2 * count + 1))


def test_a_full_input_pushes_back_and_drops_nothing(serve, write_config):
    service = serve(write_config(DESK + "[service]\ninput_backlog_mb = 0.01")).start()
    sent = 0

    def send_next_hundred():
        nonlocal sent
        reply = service.try_events([transfer(sent + number, 1) for number in range(100)])
        assert reply.status == 202 or (reply.status, reply.headers["Retry-After"]) == (429, "1")
        sent += 100 * (reply.status == 202)
        return reply.status

    # How many requests it takes to fill the input depends on how fast the service empties it.
    for _ in range(3):
        wait_until(lambda: send_next_hundred() == 429, "a refusal")
        wait_until(lambda: send_next_hundred() == 202, "room")

    service.await_book("desk", lambda book: book["balances"] == {"EUR": str(sent)})
    settle([service], sent)
    assert service.metric("events_total") == sent


def test_metrics_show_books_currencies_and_flow(service):
    service.send_events([tick(1, 1.25), transfer(1, 2000), tick(2, 1.24), tick(62, 150, "USDJPY")])
    service.await_book("desk", lambda book: book["version"] == 4)
    settle([service], 4)

    # The euro is warming up, so it has 2% a day; z and the normal's tail mean at 99% follow.
    volatility = 2000 * 1.24 * 0.02
    assert service.metric("var", book="desk") == pytest.approx(volatility * 2.326348)
    assert service.metric("cvar", book="desk") == pytest.approx(volatility * 2.665214)
    assert service.metric("pnl", book="desk", period="day") == pytest.approx(-20)
    assert service.metric("limit_utilisation_ratio", book="desk", limit="position:EUR") == 2
    assert service.metric("volatility_ratio", currency="EUR") == pytest.approx(0.02)
    assert service.metric("rate_age_seconds", currency="EUR") == 60
    assert service.metric("events_total", topic="rate-ticks") == 3
    assert service.metric("breaches_total", limit="position") == 1
    assert service.metric("event_to_publish_seconds_count") >= 1


def test_book_series_are_bounded_and_keep_the_books_in_trouble(serve, write_config):
    service = serve(write_config(DESK + "[service]\nmetrics_books = 2")).start()
    calm = [transfer(1, 1, f"calm-{number}") for number in range(5)]
    service.send_events([tick(0, 1.1), *calm, transfer(2, 5000, "zealous")])
    service.await_book("zealous")
    wait_until(lambda: service.metric("books_without_metrics") == 5, "every snapshot")

    shown = {each.labels["book"] for each in service.samples() if "book" in each.labels}
    assert shown == {"zealous", "calm-0"}
