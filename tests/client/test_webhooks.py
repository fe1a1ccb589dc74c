"""Webhooks' signatures, as the reference library checks them, and what a failing one shows."""

import base64

import pytest
from standardwebhooks import Webhook

from tests.support import cli
from tests.support.messages import DESK, swings, tick
from tests.support.processes import LOOPBACK, free_port, wait_until
from tests.support.receiver import receiving

KEY = base64.b64encode(b"twenty-five bytes of key!").decode()
SECRETS = {
    "prefixed": f"whsec_{KEY}",
    "unpadded": f"whsec_{KEY.rstrip('=')}",
    "bare": KEY,
    "hex": "9f86d081884c7d659a2feaa0c55ad015",
    "words": "a-secret-in-plain-words",
}


def first_posts(serve, write_config, secrets):
    """The service, and by webhook the body and headers of its first post."""
    env = {f"STREAMPROC_WEBHOOK_{name.upper()}_SECRET": text for name, text in secrets.items()}
    with receiving() as receiver:
        service = serve(write_config(DESK + "".join(map(receiver.table, secrets))), env=env)
        service.start().send_events([tick(0, 1.1), *swings(1)])
        wait_until(
            lambda: {post[0] for post in receiver.posts} == set(secrets), lambda: service.log
        )
    return service, {name: (body, headers) for name, body, headers in reversed(receiver.posts)}


@pytest.mark.parametrize(
    "names", [("bare", "hex", "words"), ("prefixed", "unpadded")], ids="-".join
)
def test_the_reference_library_verifies_with_the_secret_as_it_was_set(serve, write_config, names):
    _, posts = first_posts(serve, write_config, {name: SECRETS[name] for name in names})

    for name, post in posts.items():
        assert Webhook(SECRETS[name]).verify(*post)["seq"] == 1


def test_a_secret_with_no_prefix_also_signs_as_plain_text_and_is_warned_of(serve, write_config):
    secrets = SECRETS | {"odd": "x" * 21}  # no base64 has that length

    service, posts = first_posts(serve, write_config, secrets)

    plain = {name for name, text in secrets.items() if not text.startswith("whsec_")}
    for name in plain:
        body, headers = posts[name]
        first = headers | {"webhook-signature": headers["webhook-signature"].split()[0]}
        assert Webhook(secrets[name].encode()).verify(body, first)["seq"] == 1
    assert {name for name in secrets if f"_{name.upper()}_SECRET" in service.log} == plain
    assert not any(text in service.log for text in secrets.values())


@pytest.mark.parametrize("secret", ["", "short", "whsec_c2hvcnQ=", "whsec_" + "é" * 40])
def test_it_does_not_start_with_a_weak_secret(write_config, monkeypatch, secret):
    monkeypatch.setenv("STREAMPROC_WEBHOOK_DESK_SECRET", secret)
    config = write_config(f'{DESK}[webhooks.desk]\nurl = "http://{LOOPBACK}:{free_port()}"')

    result = cli.run("serve", "--config", config, "--data", config)

    assert result.returncode == 2
    assert "STREAMPROC_WEBHOOK_DESK_SECRET to whsec_" in result.stderr


def test_a_failing_webhook_is_shown_with_its_cause_and_leaves_the_process_ready(
    serve, write_config
):
    def failures():
        reply = service.request("GET", "/readyz")
        assert (reply.status, reply.json["status"]) == (200, "ok")
        return sorted(reply.json["failures"])

    env = {f"STREAMPROC_WEBHOOK_{name}_SECRET": SECRETS["prefixed"] for name in ("DESK", "GONE")}
    gone = f'[webhooks.gone]\nurl = "http://{LOOPBACK}:{free_port()}/private"'
    expected = [
        "Trouble while delivering webhooks: webhook desk failed: it answered 500",
        "Trouble while delivering webhooks: webhook gone failed: Connection refused",
    ]
    with receiving() as receiver:
        receiver.status = 500
        service = serve(write_config(DESK + receiver.table("desk") + gone), env=env).start()
        service.send_events([tick(0, 1.1), *swings(1)])
        wait_until(lambda: failures() == expected, failures)
        receiver.status = 204
        wait_until(lambda: failures() == expected[1:], failures)

    assert all(line in service.log for line in expected)
    assert "private" not in service.log
    assert service.metric("failures_total", activity="delivering webhooks") >= 4
