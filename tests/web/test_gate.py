import json

import pytest

from tests.support import cli
from tests.support.messages import DESK, tick
from tests.support.service import as_lines

READ, EVENTS, LIMITS = "read-token-0123456789", "events-token-0123456789", "limits-token-0123456789"
JSON = {"Content-Type": "application/json"}
EVENT = as_lines([tick(0, 1.1)])


def bearer(token):
    return JSON | {"Authorization": f"Bearer {token}"}


def test_a_page_on_another_site_cannot_post_or_read(serve, write_config):
    service = serve(write_config(DESK)).start()

    def post(headers):
        return service.request("POST", "/v1/events", EVENT, JSON | headers).status

    assert post({"Origin": "https://elsewhere.example"}) == 403
    assert post({"Origin": "null"}) == 403
    assert post({"Origin": f"http://127.0.0.1:{service.port + 1}"}) == 403
    assert post({"Host": f"elsewhere.example:{service.port}"}) == 403
    assert service.request("GET", "/v1/books", headers={"Host": "elsewhere.example"}).status == 403
    for form in ("text/plain", "application/x-www-form-urlencoded", "multipart/form-data"):
        assert post({"Content-Type": form}) == 415
    assert service.metric("events_total") == 0
    assert post({"Origin": service.url}) == 202


def test_each_token_has_its_own_right(serve, write_config, tmp_path):
    (tmp_path / "events.token").write_text(f"{EVENTS}\n")
    tokens = {
        "STREAMPROC_READ_TOKEN": f"an-older-read-token-0123,{READ}",
        "STREAMPROC_EVENTS_TOKEN_FILE": str(tmp_path / "events.token"),
        "STREAMPROC_LIMITS_TOKEN": LIMITS,
        "STREAMPROC_LOG_LEVEL": "debug",
    }
    service = serve(write_config(DESK), env=tokens).start()

    def statuses(method, path, body=None):
        callers = (JSON, bearer("wrong"), bearer(READ), bearer(EVENTS), bearer(LIMITS))
        return [service.request(method, path, body, headers).status for headers in callers]

    assert statuses("POST", "/v1/events", EVENT) == [401, 401, 403, 202, 403]
    for path in ("/v1/books", "/v1/breaches", "/v1/dead-letters", "/metrics"):
        assert statuses("GET", path) == [401, 401, 200, 403, 403]
    check = {"book": "desk", "pair": "EURUSD", "amount": 1}
    reserve = check | {"reserve": {"id": "t1"}}
    halt = {"type": "halt", "book": "desk", "by": "risk", "reason": "test"}
    assert statuses("POST", "/v1/check", json.dumps(check)) == [401, 401, 200, 200, 403]
    assert statuses("POST", "/v1/check", json.dumps(reserve)) == [401, 401, 403, 200, 403]
    assert statuses("POST", "/v1/commands", json.dumps(halt)) == [401, 401, 403, 403, 200]
    assert statuses("GET", "/healthz") == [200] * 5
    assert not any(token in service.log for token in (READ, EVENTS, LIMITS))


@pytest.mark.parametrize(
    ("host", "token", "complaint"),
    [("0.0.0.0", "", "needs tokens"), ("127.0.0.1", "short", "at least 16 characters")],
)
def test_it_does_not_start_unguarded(write_config, tmp_path, monkeypatch, host, token, complaint):
    monkeypatch.setenv("STREAMPROC_READ_TOKEN", token)
    # A file is no data folder, so nothing would listen even if the guard failed.
    config = write_config(DESK)
    result = cli.run("serve", "--config", config, "--data", config, "--host", host)

    assert result.returncode == 2
    assert complaint in result.stderr
