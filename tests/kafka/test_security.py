"""Every client of ours, against Apache Kafka's TLS and SASL listeners."""

import os

import pytest

from tests.support import cli
from tests.support.messages import DESK, statuses, swings, tick
from tests.support.rights import PASSWORD, USER
from tests.support.service import Service, as_lines, settle


def settings(certificates, mechanism, password_file):
    trust = {"CA_FILE": certificates.ca}
    if mechanism is None:
        given = trust | {"CERT_FILE": certificates.server}
    else:
        given = trust | {
            "SASL_MECHANISM": mechanism,
            "USERNAME": USER,
            "PASSWORD_FILE": password_file,
        }
    return {f"STREAMPROC_KAFKA_{name}": str(value) for name, value in given.items()}


@pytest.fixture
def password_file(tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\n")
    return tmp_path / "password"


@pytest.mark.parametrize("mechanism", [None, "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
def test_the_whole_path_runs_secured(
    apache_kafka, cluster, certificates, password_file, write_config, tmp_path, mechanism
):
    env = settings(certificates, mechanism, password_file) | {"STREAMPROC_LOG_LEVEL": "debug"}
    port = apache_kafka.ports["SASL_SSL" if mechanism else "SSL"]
    kafka = ["--kafka", f"127.0.0.1:{port}", "--prefix", cluster.prefix]
    (events := tmp_path / "events.jsonl").write_text(as_lines([tick(0, 1.1), *swings(1)]))
    options = ["--config", write_config(DESK), "--redis", cluster.redis_url, *kafka]
    cluster.workers.append(worker := Service(tmp_path, "worker", *options, env=env, forked=True))

    ran = [
        cli.run(*each, *kafka, env=os.environ | env)
        for each in (["topics", "create"], ["feed", events])
    ]
    settle([worker.start()], 2)

    assert [each.returncode for each in ran] == [0, 0]
    assert statuses(cluster.read("limit-breaches")) == [("position:EUR", "breach")]
    assert PASSWORD not in worker.log + "".join(each.stderr for each in ran)


@pytest.mark.parametrize(
    ("mechanism", "fault", "complaint"),
    [
        ("PLAIN", "password", "Authentication failed"),
        ("SCRAM-SHA-512", "password", "Authentication failed"),
        ("PLAIN", "trust", "certificate verify failed"),
    ],
)
def test_a_failed_login_is_one_line(
    apache_kafka, certificates, password_file, mechanism, fault, complaint
):
    env = settings(certificates, mechanism, password_file)
    if fault == "password":
        password_file.write_text(PASSWORD + "!")
    else:
        del env["STREAMPROC_KAFKA_CA_FILE"]

    address = f"127.0.0.1:{apache_kafka.ports['SASL_SSL']}"
    result = cli.run("topics", "create", "--kafka", address, env=os.environ | env)

    assert (result.returncode, result.stderr.count("\n")) == (1, 1), result.stderr
    assert complaint in result.stderr
    assert PASSWORD not in result.stderr
