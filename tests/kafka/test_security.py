"""Every client of ours, against Apache Kafka's TLS and SASL listeners."""

import os
import socket
import ssl
import subprocess
import threading
from contextlib import suppress

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from tests.support import cli
from tests.support.messages import DESK, statuses, swings, tick
from tests.support.processes import LOOPBACK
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


@pytest.mark.parametrize("place", ["file", "folder", "second folder"])
def test_with_no_ca_file_it_trusts_what_python_does(
    apache_kafka, cluster, certificates, tool, tmp_path, place
):
    other, empty, folder = tmp_path / "other.pem", tmp_path / "empty", tmp_path / "authorities"
    trustme.CA().cert_pem.write_to_path(other)
    empty.mkdir()
    folder.mkdir()
    (folder / "ca.pem").write_bytes(certificates.ca.read_bytes())
    subprocess.run([tool("openssl"), "rehash", folder], check=True)
    file, folders = {
        "file": (certificates.ca, empty),
        "folder": (other, folder),
        "second folder": (tmp_path / "absent.pem", f"{empty}:{folder}"),
    }[place]
    env = {
        "SSL_CERT_FILE": str(file),
        "SSL_CERT_DIR": str(folders),
        "STREAMPROC_KAFKA_SECURITY_PROTOCOL": "SSL",
        "STREAMPROC_KAFKA_CERT_FILE": str(certificates.server),
    }

    result = create_over_tls(apache_kafka, cluster, env)

    assert result.returncode == 0, result.stderr


def create_over_tls(broker, cluster, env):
    kafka = ["--kafka", f"{LOOPBACK}:{broker.ports['SSL']}", "--prefix", cluster.prefix]
    return cli.run("topics", "create", *kafka, env=os.environ | env)


def test_a_key_may_have_a_file_and_a_password_of_its_own(
    apache_kafka, cluster, certificates, tmp_path
):
    both = certificates.server.read_bytes()
    (certificate := tmp_path / "certificate.pem").write_bytes(
        both[both.index(b"-----BEGIN CERT") :]
    )
    encrypted = serialization.load_pem_private_key(both, None).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(PASSWORD.encode()),
    )
    (key := tmp_path / "key.pem").write_bytes(encrypted)
    files = {"CA_FILE": certificates.ca, "CERT_FILE": certificate, "KEY_FILE": key}
    env = {f"STREAMPROC_KAFKA_{name}": str(file) for name, file in files.items()}

    locked = create_over_tls(apache_kafka, cluster, env)
    env["STREAMPROC_KAFKA_KEY_PASSWORD"] = PASSWORD
    opened = create_over_tls(apache_kafka, cluster, env)

    assert (locked.returncode, opened.returncode) == (2, 0), opened.stderr
    assert "set STREAMPROC_KAFKA_KEY_PASSWORD" in locked.stderr


@pytest.mark.parametrize(("name", "is_accepted"), [(LOOPBACK, True), ("kafka.example", False)])
def test_a_broker_must_have_its_own_name_and_is_sent_our_whole_chain(tmp_path, name, is_accepted):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(name).configure_cert(context)
    authority.configure_trust(context)
    context.verify_mode = ssl.CERT_REQUIRED
    ca, ours = tmp_path / "ca.pem", tmp_path / "ours.pem"
    authority.cert_pem.write_to_path(ca)
    leaf = authority.create_child_ca().issue_cert("treasury.example")
    leaf.private_key_and_cert_chain_pem.write_to_path(ours)
    env = {"STREAMPROC_KAFKA_CA_FILE": str(ca), "STREAMPROC_KAFKA_CERT_FILE": str(ours)}
    requests = []

    def take_one_request(listener):
        with (
            listener,
            suppress(OSError),
            context.wrap_socket(listener.accept()[0], server_side=True) as connection,
        ):
            requests.append(connection.recv(1))

    listener = socket.create_server((LOOPBACK, 0))
    address = f"{LOOPBACK}:{listener.getsockname()[1]}"
    threading.Thread(target=take_one_request, args=(listener,), daemon=True).start()
    result = cli.run("topics", "create", "--kafka", address, env=os.environ | env)

    assert any(requests) == is_accepted, result.stderr
