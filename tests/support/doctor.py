"""Runs `streamproc doctor`, and reads what it finds."""

import json
import os

from tests.support import cli


def doctor(*options, **env):
    """The exit status, and each check by its name. No token or password may be printed."""
    result = cli.run("doctor", "--json", *options, env=os.environ | env)
    assert "Traceback" not in result.stderr, result.stderr
    for name, value in env.items():
        if name.endswith(("TOKEN", "PASSWORD", "SECRET")):
            assert value not in result.stdout + result.stderr
    checks = map(json.loads, result.stdout.splitlines())
    return result.returncode, {check["check"]: check for check in checks}


def having(status, checks):
    """The names of the checks that came out so."""
    return {name for name, check in checks.items() if check["status"] == status}


def said(check):
    return " ".join(f"{each['problem']}. {each['remedy']}" for each in check["findings"])
