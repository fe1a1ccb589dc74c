"""What a load balancer, a trader and an operator can see of a process."""

import json
import re
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException

from tests.support.processes import LOOPBACK
from tests.support.service import Reply

_UNSURE = {"behind", "not_ready"}


def ask(service, method, path, body=None, timeout_s=2):
    """The reply, or None if none comes in time."""
    connection = HTTPConnection(LOOPBACK, service.port, timeout=timeout_s)
    with suppress(OSError, HTTPException), closing(connection):
        connection.request(method, path, body, {"Content-Type": "application/json"})
        reply = connection.getresponse()
        return Reply(reply.status, reply.read().decode(), dict(reply.headers))
    return None


def why_not_serving(service, events, books):
    """How a process fails to take those events, to check trades in those books, or to be ready."""
    for event in events:
        reply = ask(service, "POST", "/v1/events", json.dumps(event))
        if reply is None or reply.status != 202:
            return f"it does not take a {event['type']}: {reply and reply.text}"
    for book in books:
        trade = json.dumps({"book": book, "pair": "EURUSD", "amount": 1})
        reply = ask(service, "POST", "/v1/check", trade)
        if reply is None or reply.status != 200 or _UNSURE & set(reply.json["reasons"]):
            return f"it does not check a trade in {book}: {reply and reply.text}"
    reply = ask(service, "GET", "/readyz")
    if reply is None or reply.status != 200:
        return f"it is not ready: {reply and reply.text}"
    return None


def explains(service, cause, log_from):
    """Whether a process is unready with a reason, and its log names a cause that matches `cause`.

    The line must come after the first `log_from` characters. But a failure that has never ended is
    not logged again at once, so an older line will do for one that the probe still lists.
    """
    reply = ask(service, "GET", "/readyz")
    if reply is None or reply.status != 503 or reply.json["status"] in ("", "ok"):
        return False
    trouble = re.compile(f"Trouble while .*({cause})", re.IGNORECASE)
    is_listed = any(map(trouble.search, reply.json["failures"]))
    return bool(trouble.search(service.log, 0 if is_listed else log_from))


def last_line(service):
    return service.log.rstrip().rpartition("\n")[2]
