"""Two made-up Debian hosts on a private network, which has no way out of this machine.

Each is a network namespace with its own loopback and one end of a virtual cable.
"""

import ctypes
import os
import select
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from tests.support.processes import LOOPBACK

_CLONE_NEWNET = 0x40000000
_AS_DEBIAN = 'hostname "$1" && mount --bind "$2" /etc/hosts && shift 2 && exec "$@"'


def can_make_hosts():
    trial = "ip link add name one type veth peer name two && hostname trial"
    with suppress(OSError):
        command = ["unshare", "--net", "--uts", "--mount", "sh", "-c", trial]
        return subprocess.run(command, capture_output=True).returncode == 0
    return False


class Host:
    """A thread in a namespace of its own. The sockets and processes that it makes are in there."""

    def __init__(self, folder, name, ipv4, ipv6):
        self.name, self.ipv4, self.ipv6 = name, ipv4, ipv6
        self._hosts_file = folder / f"{name}.hosts"
        self._hosts_file.write_text(f"127.0.0.1 localhost\n127.0.1.1 {name}\n::1 localhost\n")
        self._thread = ThreadPoolExecutor(1)
        self._listeners = []
        self.thread_id = self.call(_enter_new_network)
        self.ip("link set lo up")

    def call(self, function, *arguments, **options):
        return self._thread.submit(function, *arguments, **options).result()

    def ip(self, words):
        self.call(subprocess.run, ["ip", *words.split()], check=True)

    def command(self, command):
        """The command, to be run under this host's name, which resolves to 127.0.1.1."""
        naming = ["sh", "-c", _AS_DEBIAN, "sh", self.name, self._hosts_file]
        return ["unshare", "--uts", "--mount", *naming, *command]

    def forward(self, port):
        """Make a port of the tests' own loopback answer on this host's loopback too."""
        listener = self.call(socket.create_server, (LOOPBACK, port))
        self._listeners.append(listener)
        threading.Thread(target=_accept, args=(listener, port), daemon=True).start()

    def close(self):
        for listener in self._listeners:
            listener.shutdown(socket.SHUT_RDWR)
            listener.close()
        self._thread.shutdown()


def two_hosts(folder):
    """They have addresses that are set aside for documentation."""
    first = Host(folder, "risk-1", "192.0.2.1", "2001:db8::1")
    second = Host(folder, "risk-2", "192.0.2.2", "2001:db8::2")
    first.ip(f"link add name cable type veth peer name cable netns {second.thread_id}")
    for host in (first, second):
        host.ip(f"address add {host.ipv4}/24 dev cable")
        host.ip(f"address add {host.ipv6}/64 dev cable nodad")
        host.ip("link set cable up")
    return first, second


def _enter_new_network():
    if ctypes.CDLL(None, use_errno=True).unshare(_CLONE_NEWNET):
        raise OSError(os.strerror(ctypes.get_errno()))
    return threading.get_native_id()


def _accept(listener, port):
    with suppress(OSError):  # the listener has been closed
        while True:
            near, _ = listener.accept()
            threading.Thread(target=_relay, args=(near, port), daemon=True).start()


def _relay(near, port):
    with suppress(OSError), near, socket.create_connection((LOOPBACK, port)) as far:
        other = {near: far, far: near}
        for end in other:
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while True:
            for end in select.select(list(other), [], [])[0]:
                if not (data := end.recv(65_536)):
                    return
                other[end].sendall(data)
