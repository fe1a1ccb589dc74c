"""A webhook's receiver, on loopback."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

from tests.support.processes import LOOPBACK


class Receiver(HTTPServer):
    """Keeps each post as (webhook, body, headers), and answers it with `status`."""

    def __init__(self):
        super().__init__((LOOPBACK, 0), _Handler)
        self.posts, self.status = [], 204

    def table(self, name):
        """The configuration of a webhook that posts here."""
        return f'[webhooks.{name}]\nurl = "http://{LOOPBACK}:{self.server_port}/private/{name}"\n'


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.posts.append((self.path.rpartition("/")[2], body, dict(self.headers)))
        self.send_response(self.server.status)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def receiving():
    with Receiver() as receiver:
        threading.Thread(target=receiver.serve_forever, daemon=True).start()
        try:
            yield receiver
        finally:
            receiver.shutdown()
