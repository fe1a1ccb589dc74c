"""One loopback address for Redis that can be moved to another server, as a DNS name can."""

import socket
import threading
from contextlib import suppress

from tests.support.processes import LOOPBACK, free_port


class RedisAddress:
    """New connections go to the port `leads_to`. Those that are open stay where they are."""

    def __init__(self, leads_to):
        self.leads_to = leads_to
        port = free_port()
        self.url = f"redis://{LOOPBACK}:{port}"
        self._listener = socket.create_server((LOOPBACK, port))
        self._sockets = []
        self._silenced = set()
        threading.Thread(target=self._accept, daemon=True).start()

    def silence(self):
        """From now on, the connections that are open carry nothing, and are not closed."""
        self._silenced.update(self._sockets)

    def close(self):
        for each in (self._listener, *self._sockets):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                server = socket.create_connection((LOOPBACK, self.leads_to))
                self._sockets += [client, server]
                for ends in ((client, server), (server, client)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                if source not in self._silenced:
                    sink.sendall(data)
            if source not in self._silenced:
                sink.shutdown(socket.SHUT_RDWR)
