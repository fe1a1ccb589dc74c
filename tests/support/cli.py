"""Runs the command as a user would."""

import json
import subprocess
import sys

COMMAND = [sys.executable, "-m", "streamproc"]


def run(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def replay(config, *arguments):
    """The records of `replay --json`."""
    result = run("replay", "--config", config, "--json", *arguments)
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def last_snapshots(records):
    return {record["book"]: record for record in records if record["type"] == "snapshot"}
