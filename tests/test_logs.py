import json
import os
import subprocess
import sys

from tests.support import cli

HOSTILE = "one\ntwo \x1b[2J"
PROGRAM = f"""
import logging
from streamproc.cli.logs import start_logging
start_logging()
logging.getLogger("streamproc.desk").warning("Book %s", {HOSTILE!r})
"""


def logged(**env):
    command = [sys.executable, "-c", PROGRAM]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | env).stderr


def test_a_line_of_text_holds_nothing_that_a_terminal_obeys():
    assert logged().endswith("Z WARNING Book one\\ntwo \\x1b[2J\n")


def test_json_on_request():
    entry = json.loads(logged(STREAMPROC_LOG_FORMAT="json"))

    assert entry.pop("ts").endswith("Z")
    assert entry == {"level": "warning", "logger": "streamproc.desk", "message": f"Book {HOSTILE}"}


def test_the_reason_for_an_exit_is_json_too(tmp_path):
    env = os.environ | {"STREAMPROC_LOG_FORMAT": "json"}

    result = cli.run("serve", "--config", tmp_path / "absent.toml", env=env)

    assert "absent.toml" in json.loads(result.stderr)["message"]


def test_an_unknown_format_is_named():
    assert "must be text or json, not 'xml'" in logged(STREAMPROC_LOG_FORMAT="xml")
