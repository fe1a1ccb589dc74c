"""Runs the command as a user would, in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.forking import Fork

COMMAND = [sys.executable, "-m", "streamproc"]


def run(*arguments, input="", env=None, cwd=None):
    """Runs the command in a fork, which starts at once. The result is that of `subprocess.run`."""
    command = [*COMMAND, *map(str, arguments)]
    with tempfile.TemporaryDirectory() as folder:
        files = {name: Path(folder, name) for name in ("stdin", "stdout", "stderr")}
        files["stdin"].write_text(input)
        process = Fork(command, **files, env=env or os.environ, cwd=cwd or Path.cwd())
        try:
            status = process.wait()
        finally:
            process.kill()  # if the test has run out of time
        printed = files["stdout"].read_text(), files["stderr"].read_text()
    return subprocess.CompletedProcess(command, status, *printed)


def run_fresh(*arguments, **options):
    """Runs the command in a new interpreter, for what only that shows. It takes seconds."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def replay(config, *arguments, run=run):
    """The records of `replay --json`."""
    result = run("replay", "--config", config, "--json", *arguments)
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def last_snapshots(records):
    return {record["book"]: record for record in records if record["type"] == "snapshot"}
