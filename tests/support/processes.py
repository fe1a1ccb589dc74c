"""Child processes, ports and waiting."""

import os
import random
import signal
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path

LOOPBACK = "127.0.0.1"
_ports = random.Random(os.getpid() ^ time.time_ns())
_handed_out = set()


def free_port():
    """Below the range for outgoing connections, which could take the port during a restart."""
    while True:
        port = _ports.randrange(20_000, 32_000)
        with socket.socket() as probe:
            try:
                probe.bind((LOOPBACK, port))
            except OSError:
                continue
        if port not in _handed_out:
            _handed_out.add(port)
            return port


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
    """A command whose output goes to a file. It can be started again after it has ended."""

    def __init__(self, command, log_file, env=None):
        self.command = [str(part) for part in command]
        self.log_file = log_file
        self.env = env or {}
        self.process = None

    def launch(self):
        with self.log_file.open("ab") as log:
            self.process = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=os.environ | self.env,
                cwd=self.log_file.parent,
            )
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
