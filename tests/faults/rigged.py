"""The `streamproc` command with a trap in it, for the fault suite to spring.

A file `trap-<pid>` in the working folder names a boundary. The process kills itself there, on the
next commit that holds a record. `WITHOUT` in the environment names a safeguard to take out.
"""

import os
import signal
from dataclasses import replace
from pathlib import Path

from streamproc.books.blotter import Blotter
from streamproc.cli import main
from streamproc.runtime.failures import Failures
from streamproc.runtime.redis import store

_commit, _trim = store.Store.commit, store.Store.trim
_WITHOUT = os.environ.get("WITHOUT")


def die_at(boundary):
    trap = Path(f"trap-{os.getpid()}")
    if trap.exists() and trap.read_text() == boundary:
        os.kill(os.getpid(), signal.SIGKILL)


async def commit(self, claim, content):
    if content.breaches:
        die_at("before_commit")
    await _commit(self, claim, replace(content, outbox=[]) if _WITHOUT == "outbox" else content)
    if content.breaches:
        die_at("before_publish")


async def trim(self, claim):
    die_at("before_trim")
    await _trim(self, claim)


if __name__ == "__main__":
    store.Store.commit, store.Store.trim = commit, trim
    if _WITHOUT == "fence":
        lines = store._COMMIT.splitlines()
        store._COMMIT = "\n".join(line for line in lines if " then return '" not in line)
    if _WITHOUT == "duplicate check":
        Blotter.is_repeat = lambda *_: False
    if _WITHOUT == "log of failures":
        Failures._log = lambda *_: None
    if _WITHOUT == "probe of failures":
        Failures.lasting = lambda _: []
    main()
