"""Each kind of client works with exactly the rights that docs/security.md gives it."""

import os
import re
import uuid
from pathlib import Path

from streamproc.client import Client
from tests.support import cli
from tests.support.messages import DESK, swings, tick
from tests.support.processes import wait_until
from tests.support.servers import TOPICS
from tests.support.service import Service, as_lines, settle

DOCUMENT = Path(__file__).parents[2] / "docs" / "security.md"
OPERATIONS = {"DescribeConfigs": "DESCRIBE_CONFIGS", "AlterConfigs": "ALTER_CONFIGS"}


def documented_rights(who):
    """Each right in that client's rows of the table, as an operation, a kind and a name."""
    rows = re.findall(rf"^\| {who} \| (.+) \| (.+) \|$", DOCUMENT.read_text(), re.MULTILINE)
    assert rows, f"the table has no row for {who}"
    for operations, resources in rows:
        kind = "group" if "group" in resources else "topic"
        names = TOPICS if resources == "All six topics" else re.findall("`(.+?)`", resources)
        for operation in operations.split(", "):
            yield from ((OPERATIONS.get(operation, operation.upper()), kind, n) for n in names)


def test_the_documented_rights_are_enough(
    managed_kafka, identity_provider, redis_server, write_config, tmp_path, monkeypatch
):
    prefix = f"{uuid.uuid4().hex[:8]}."
    kafka = ["--kafka", managed_kafka.login_address, "--prefix", prefix]

    def login(who, without=None):
        user = uuid.uuid4().hex
        for operation, kind, name in documented_rights(who):
            if operation != without:
                managed_kafka.grant(user, operation, kind, prefix + name)
        return identity_provider.login(user)

    def run(who, *arguments, without=None):
        return cli.run(*arguments, *kafka, env=os.environ | login(who, without))

    refused = run("`topics create`", "topics", "create", without="CREATE")
    assert refused.returncode == 1
    assert "Give the user the right Create" in refused.stderr
    made = run("`topics create`", "topics", "create")
    assert (made.returncode, made.stderr.count("could not be checked")) == (0, 0), made.stderr
    blind = run("`topics create`", "topics", "create", without="DESCRIBE_CONFIGS")
    assert (blind.returncode, blind.stderr.count("the right DescribeConfigs")) == (0, 1)

    options = ["--config", write_config(DESK), "--redis", redis_server.url, *kafka]
    worker = Service(tmp_path, "worker", *options, env=login("A worker"), forked=True)
    try:
        worker.start()
        examined = cli.run("doctor", *options, env=os.environ | worker.env)
        assert (examined.returncode, examined.stdout.count("lacks the right")) == (0, 0), examined
        up, down = swings(2)
        (events := tmp_path / "events.jsonl").write_text(as_lines([tick(0, 1.1), up]))
        assert run("A feeder", "feed", events).returncode == 0
        settle([worker], 2)
        worker.send_events([down, "not an event"])
        settle([worker], 4)
        halted = run("An operator", "limits", "halt", "desk", "--reason", "a drill")
        assert halted.returncode == 0, halted.stderr
        wait_until(lambda: worker.records("/v1/audit"), "the command")
        assert worker.metric("failures_total", activity="noting progress") == 0
        assert "authoriz" not in worker.log.lower()
        assert "could not be checked" not in worker.log
    finally:
        worker.kill()

    for name, value in login("A subscriber").items():
        monkeypatch.setenv(name, value)
    with Client(kafka=managed_kafka.login_address, prefix=prefix) as client:
        record = next(client.subscribe())
    assert (record.limit, record.status) == ("position:EUR", "breach")
