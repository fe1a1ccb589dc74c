"""Child processes, ports and waiting."""

import os
import random
import signal
import socket
import subprocess
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from tests.support.forking import Fork

LOOPBACK = "127.0.0.1"
# Below the range for outgoing connections, which could take a port during a restart.
_PORT_BLOCKS = range(20_000, 32_000, 100)


def _can_bind(probe, port):
    try:
        probe.bind((LOOPBACK, port))
    except OSError:
        return False
    return True


def _own_ports():
    """Yields free ports that no other test process will hand out.

    A port lies unused until its server has started, and while it restarts. So a process claims a
    block of ports by binding the first one for UDP, and holds that claim until it ends.
    """
    with ExitStack() as claims:
        for first in random.sample(_PORT_BLOCKS, len(_PORT_BLOCKS)):
            claim = claims.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            if not _can_bind(claim, first):
                continue
            for port in range(first, first + _PORT_BLOCKS.step):
                with socket.socket() as probe:
                    is_free = _can_bind(probe, port)
                if is_free:
                    yield port


_ports = _own_ports()


def free_port():
    return next(_ports)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def wait_until(condition, what, timeout=90):
    """The first true value of `condition`. The timeout only ends a test that has hung."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting for {what() if callable(what) else what}")
        time.sleep(0.05)
    return value


class Process:
    """A command whose output goes to a file. It can be started again after it has ended.

    A Python command that is `forked` starts at once: see `tests.support.forking`.
    """

    def __init__(self, command, log_file, env=None, forked=False):
        self.command = [str(part) for part in command]
        self.log_file = log_file
        self.env = env or {}
        self.forked = forked
        self.process = None

    def launch(self):
        setting = {"env": os.environ | self.env, "cwd": self.log_file.parent}
        with self.log_file.open("ab") as log:
            if self.forked:
                files = {"stdin": os.devnull, "stdout": self.log_file, "stderr": self.log_file}
                self.process = Fork(self.command, **files, **setting)
            else:
                files = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
                self.process = subprocess.Popen(self.command, **files, **setting)
        return self

    @property
    def log(self):
        return self.log_file.read_text(errors="replace")

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    def await_start(self, condition):
        def started():
            assert self.running, f"{self.command[:4]} ended:\n{self.log[-3000:]}"
            return condition()

        wait_until(started, lambda: f"{self.command[:4]} to start:\n{self.log[-3000:]}", 180)
        return self

    def send(self, number):
        """Send a signal. After SIGSTOP, return only when the process has stopped."""
        self.process.send_signal(number)
        if number == signal.SIGSTOP:
            # Linux hands the signal to one thread, and the rest run on until that one gets a core.
            wait_until(lambda: not self._has_running_thread(), "every thread to stop")

    def _has_running_thread(self):
        for stat in Path(f"/proc/{self.process.pid}/task").glob("*/stat"):
            with suppress(FileNotFoundError, ProcessLookupError):  # the thread has ended
                state = stat.read_text().rpartition(")")[2].split()[0]
                if state != "T":
                    return True
        return False

    def exit_status(self):
        wait_until(lambda: not self.running, lambda: f"an exit:\n{self.log[-3000:]}")
        return self.process.returncode

    def stop(self):
        if self.running:
            self.send(signal.SIGCONT)
            self.send(signal.SIGTERM)
        try:
            return self.exit_status()
        finally:
            self.kill()

    def kill(self):
        if self.running:
            self.process.kill()
            self.process.wait()
