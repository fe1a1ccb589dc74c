"""The package as a user gets it: installed in a new environment, away from the checkout."""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]


def call(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    venv.create(folder, with_pip=True)
    return folder / "bin"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_once_installed(scripts, tmp_path, missing, source):
    if source == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, CHECKOUT)
        (package,) = tmp_path.glob("*.whl")
    elif shutil.which("git") and (CHECKOUT / ".git").exists():
        package = f"git+{CHECKOUT.as_uri()}"
    else:
        missing("this needs git, and a clone")
    # Nothing of this machine's may help: no Redis on PATH, no source, no compiled code.
    bare = {"PATH": str(scripts), "HOME": str(tmp_path)}
    pip_env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    call(scripts / "pip", "uninstall", "--yes", "streamproc", env=pip_env, cwd=tmp_path)
    call(scripts / "pip", "install", "--no-compile", package, env=pip_env, cwd=tmp_path)

    lines = call(scripts / "streamproc", "demo", "--exit", env=bare, cwd=tmp_path).splitlines()

    breaches = {(line[:10], *line.split()[3:5]) for line in lines if " BREACH " in line}
    assert ("2015-01-15", "treasury/swiss-loan", "loss_day") in breaches
    assert ("2016-06-24", "treasury/uk-sales", "var") in breaches


def test_help_loads_nothing_heavy():
    listing = "from streamproc import cli; import sys; print(*sys.modules)"

    loaded = set(call(sys.executable, "-c", listing).split())

    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "scipy", "aiohttp", "faust", "redis", "matplotlib"}
