"""Logging in with tokens, against a broker that closes a connection when its token expires."""

import json
import os
import shlex
import time

import pytest

from streamproc.client import Client, ClientError
from tests.support import cli
from tests.support.managed import LOGIN, SECRET, SUPERUSER, unsigned_token
from tests.support.messages import DESK, statuses, swings, tick
from tests.support.processes import LOOPBACK, free_port, wait_until
from tests.support.service import settle

LIFE_S = 6


def logged_in_worker(cluster, config, env):
    worker = cluster.worker(config, env=env)
    worker.command[worker.command.index(cluster.broker.address)] = cluster.broker.login_address
    return worker


def create_topics(cluster, env):
    where = ["--kafka", cluster.broker.login_address, "--prefix", cluster.prefix]
    return cli.run("topics", "create", *where, env=os.environ | env)


def test_a_worker_outlives_its_tokens_and_an_outage_of_their_source(
    managed_cluster, identity_provider, write_config
):
    cluster, provider = managed_cluster, identity_provider
    provider.life_s = LIFE_S
    env = provider.login() | {"STREAMPROC_LOG_LEVEL": "debug"}
    worker = logged_in_worker(cluster, write_config(DESK), env).start()
    up, down, up_again = swings(3)
    worker.send_events([tick(0, 1.1), up])
    settle([worker], 2)

    # One is issued in every half of a life, so the first two have expired by then.
    issued, failures = len(provider.issued), worker.metric("failures_total")
    wait_until(lambda: len(provider.issued) >= issued + 4, "new tokens")
    worker.send_events([down])
    settle([worker], 3)
    assert worker.metric("failures_total") == failures, worker.log
    assert worker.log.count("Joined group") == 1

    provider.reply = 503, "", {}
    wait_until(lambda: not worker.is_ready(), "the last token to expire")
    assert f"a token for Kafka: {provider.url} answered with status 503" in worker.log
    assert worker.metric("failures_total", activity="getting a token for Kafka") > 0
    provider.reply = None
    worker.await_ready()
    wait_until(lambda: worker.try_events([up_again]).status == 202, "events to be taken")
    wait_until(lambda: len(statuses(cluster.read("limit-breaches"))) >= 3, "the records")

    found = [status for _, status in statuses(cluster.read("limit-breaches"))]
    assert found == ["breach", "ok", "breach"]
    assert worker.stop() == 0
    claims = [token.split(".")[1] for token in provider.issued]
    assert not [secret for secret in (SECRET, *claims) if secret in worker.log]


def test_an_idle_client_reads_its_token_file_again(managed_cluster, tmp_path, monkeypatch):
    cluster, file = managed_cluster, tmp_path / "token"
    file.write_text(unsigned_token(SUPERUSER, LIFE_S) + "\n")
    for name, value in (LOGIN | {"STREAMPROC_KAFKA_OAUTH_TOKEN_FILE": str(file)}).items():
        monkeypatch.setenv(name, value)
    up, down = swings(2)

    with Client(kafka=cluster.broker.login_address, prefix=cluster.prefix) as client:
        client.send(tick(0, 1.1), up)
        file.write_text(unsigned_token(SUPERUSER, 3600))
        time.sleep(LIFE_S)  # the first token expires
        client.send(down)

    assert [each["amount"] for each in cluster.read("position-changes")] == [2000, -2000]


@pytest.mark.parametrize("as_json", [False, True])
def test_a_command_can_give_the_token(managed_cluster, as_json):
    token = unsigned_token(SUPERUSER, 3600)
    printed = json.dumps({"access_token": token, "expires_in": "900"}) if as_json else token
    command = {"STREAMPROC_KAFKA_OAUTH_TOKEN_COMMAND": shlex.join(["echo", printed])}

    result = create_topics(managed_cluster, LOGIN | command)

    assert (result.returncode, result.stdout.count("exists")) == (0, 6), result.stderr


@pytest.mark.parametrize("left_out", ["SCOPE", "EXTENSIONS"])
def test_a_token_that_kafka_refuses_is_one_line(managed_cluster, identity_provider, left_out):
    env = identity_provider.login()
    del env[f"STREAMPROC_KAFKA_OAUTH_{left_out}"]

    result = create_topics(managed_cluster, env)

    assert (result.returncode, result.stderr.count("\n")) == (1, 1), result.stderr
    assert "authentication" in result.stderr.lower()
    assert identity_provider.issued[0] not in result.stderr


def one_line_of(env, status):
    """The complaint of a command that never gets as far as a broker."""
    result = cli.run(
        "topics", "create", "--kafka", f"{LOOPBACK}:{free_port()}", env=os.environ | env
    )
    assert (result.returncode, result.stderr.count("\n")) == (status, 1), result.stderr
    assert "hush" not in result.stderr
    return result.stderr


def variables(**given):
    return {f"STREAMPROC_KAFKA_{name}": value for name, value in given.items()}


@pytest.mark.parametrize(
    ("reply", "complaint"),
    [
        (None, "answered with status 401 (invalid_client)"),
        ((302, "", {"Location": "/elsewhere"}), "answered with status 302"),
        ((200, "<html>hush</html>", {}), "gave no bearer token"),
        ((200, '{"access_token": "hush hush"}', {}), "gave no bearer token"),
        ((200, '{"access_token": "hush", "expires_in": 0}', {}), "has expired"),
    ],
)
def test_a_provider_that_gives_no_token_is_one_line(identity_provider, reply, complaint):
    identity_provider.reply = reply
    env = identity_provider.login() | variables(OAUTH_CLIENT_SECRET="hush")

    assert complaint in one_line_of(env, 1)


def test_a_provider_that_is_down_is_a_client_error(identity_provider, monkeypatch):
    url = f"http://{LOOPBACK}:{free_port()}/token"
    for name, value in (identity_provider.login() | variables(OAUTH_TOKEN_URL=url)).items():
        monkeypatch.setenv(name, value)

    with (
        Client(kafka=f"{LOOPBACK}:{free_port()}") as client,
        pytest.raises(ClientError, match=f"{url} cannot be reached: .*refused"),
    ):
        client.send(tick(0, 1.1))


@pytest.mark.parametrize(
    ("given", "status", "complaint"),
    [
        ({"OAUTH_TOKEN_COMMAND": "sh -c 'echo hush >&2; exit 3'"}, 1, "ended with status 3"),
        ({"OAUTH_TOKEN_COMMAND": "./hush"}, 1, "cannot be run: No such file"),
        ({"OAUTH_TOKEN_COMMAND": f"echo {unsigned_token('hush', -1)}"}, 1, "has expired"),
        ({"OAUTH_TOKEN_COMMAND": "echo 'hush"}, 2, "unclosed quote"),
        ({"SASL_MECHANISM": "oauthbearer"}, 2, "OAUTHBEARER needs one of"),
        ({"OAUTH_TOKEN_URL": f"https://{LOOPBACK}/"}, 2, "needs STREAMPROC_KAFKA_OAUTH_CLIENT_ID"),
        ({"OAUTH_TOKEN_URL": f"https://me:hush@{LOOPBACK}/"}, 2, "with no user in it"),
        ({"OAUTH_TOKEN_URL": f"https://{LOOPBACK}/", "OAUTH_TOKEN_COMMAND": "true"}, 2, "only one"),
        ({"OAUTH_TOKEN_COMMAND": "true", "USERNAME": "me"}, 2, "goes with no"),
        ({"OAUTH_TOKEN_COMMAND": "true", "OAUTH_EXTENSIONS": "auth=hush"}, 2, "NAME=VALUE"),
    ],
)
def test_an_unusable_source_is_one_line(given, status, complaint):
    assert complaint in one_line_of(variables(**given), status)
