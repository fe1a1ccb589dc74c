"""Starts a Python command as a copy of a process that has already loaded streamproc.

A new interpreter spends seconds on imports and on loading compiled code, and a copy spends none.
The copy is still a process of its own, with its own environment, folder, signals and exit status.
It cannot show what happens at import, so a test of that needs a new interpreter.
"""

import multiprocessing
import os
import runpy
import signal
import sys
from pathlib import Path

PRELOAD = "tests.support.preload"
# An interpreter reads these as it starts, which is too early for a copy to be given others.
_READ_AT_START = ("PYTHON", "NUMBA_")

_context = multiprocessing.get_context("forkserver")
# Each copy imports the program that asked for it, which is usually pytest.
_context.set_forkserver_preload(["pytest", PRELOAD])


class Fork:
    """Runs `python -m MODULE ...` or `python SCRIPT ...`. Its methods are those of `Popen`.

    `stdin`, `stdout` and `stderr` are paths. Output is added to the end of its file.
    """

    def __init__(self, command, *, stdin, stdout, stderr, env, cwd):
        program, *arguments = map(str, command)
        assert program == sys.executable, f"{program} is not this Python"
        changed = {name for name, _ in env.items() ^ os.environ.items()}
        assert not any(name.startswith(_READ_AT_START) for name in changed), changed
        setting = (arguments, dict(env), cwd, stdin, stdout, stderr)
        # A daemon is ended when the tests end, even if a failed test has left it running.
        self._process = _context.Process(target=_become, args=setting, daemon=True)
        self._process.start()
        self.pid = self._process.pid

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self):
        self._process.join()
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _become(arguments, env, cwd, stdin, stdout, stderr):
    """Turns the copy into the command."""
    multiprocessing.current_process().daemon = False  # or it could start no processes itself
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    for stream, path, mode in (
        (sys.stdin, stdin, "rb"),
        (sys.stdout, stdout, "ab"),
        (sys.stderr, stderr, "ab"),
    ):
        with Path(path).open(mode) as file:
            os.dup2(file.fileno(), stream.fileno())
    if arguments[0] == "-m":
        sys.argv = arguments[1:]
        runpy.run_module(arguments[1], run_name="__main__")
    else:
        sys.argv = arguments
        runpy.run_path(arguments[0], run_name="__main__")
