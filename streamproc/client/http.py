"""The client's way to a `serve` or `worker` over HTTP."""

import logging
import math
import re
import time
from collections.abc import Iterator
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from typing import Any
from urllib.parse import urlsplit

import msgspec

from streamproc.errors import ServiceError, UsageError
from streamproc.inputs.environment import tokens_for

log = logging.getLogger(__name__)

# Well over the server's ten seconds between signs of life on a stream.
_TIMEOUT_S = 30
_RETRY_S = 0.5
_LOG_AGAIN_EVERY_S = 60


class ClientError(ServiceError):
    """A request failed. `status` is the HTTP status, or None if there was no answer."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status

    @property
    def is_passing(self) -> bool:
        return self.status is None or self.status == 429 or self.status >= 500


class _Retries:
    """Waits between attempts, and logs each cause at most once a minute."""

    def __init__(self) -> None:
        self._logged_s: dict[str, float] = {}

    def wait_after(self, problem: ClientError) -> None:
        self.log("Trying again", problem)
        time.sleep(_RETRY_S)

    def log(self, outcome: str, problem: ClientError) -> None:
        # Causes that differ only in a number, such as a time or an offset, are the same news.
        cause, now_s = re.sub(r"\d+", "", str(problem)), time.monotonic()
        if now_s - self._logged_s.get(cause, -math.inf) >= _LOG_AGAIN_EVERY_S:
            self._logged_s[cause] = now_s
            log.warning("%s: %s", outcome, problem)


class Http:
    def __init__(self, url: str, token: str | None = None) -> None:
        try:
            self._url = urlsplit(url if "://" in url else f"http://{url}")
            self._host = f"{self._url.hostname}:{self._url.port}".removesuffix(":None")
        except ValueError:
            raise UsageError("a URL looks like http://127.0.0.1:8470") from None
        self._token = token
        self.retries = _Retries()

    def call(
        self, path: str, right: str, body: bytes | None = None, *, patience_s: float = 0
    ) -> tuple[int, bytes]:
        """GET, or POST if there is a body. Tries for `patience_s` while that may help."""
        give_up_s = time.monotonic() + patience_s
        while True:
            try:
                with closing(self._connection()) as connection:
                    reply = self._request(connection, path, right, body)
                    return reply.status, reply.read()
            except (OSError, HTTPException) as error:
                problem = self._unreachable(error)
            except ClientError as error:
                problem = error
            if not problem.is_passing or time.monotonic() >= give_up_s:
                raise problem
            self.retries.wait_after(problem)

    def get(self, path: str, kind: Any) -> Any:
        return msgspec.json.decode(self.call(path, "read")[1], type=kind)

    def follow(self, cursor: str) -> Iterator[tuple[str, bytes | None]]:
        """Each record after `cursor`, with its own cursor, through any outage; None for a loss."""
        while True:
            try:
                with closing(self._connection()) as connection:
                    reply = self._request(connection, f"/v1/breaches/stream?after={cursor}", "read")
                    for event_id, record in _read_events(reply):
                        cursor = event_id
                        if record:
                            yield cursor, record
                problem = ClientError(f"{self._host} ended the stream of records")
            except (OSError, HTTPException) as error:
                problem = self._unreachable(error)
            except ClientError as error:
                problem = error
            if problem.status == 410:
                yield cursor, None
                cursor = ""  # read all that is kept: repeats are dropped
            elif not problem.is_passing:
                raise problem
            self.retries.wait_after(problem)

    def _connection(self) -> HTTPConnection:
        kind = HTTPSConnection if self._url.scheme == "https" else HTTPConnection
        return kind(self._url.hostname or "", self._url.port, timeout=_TIMEOUT_S)

    def _request(
        self, connection: HTTPConnection, path: str, right: str, body: bytes | None = None
    ) -> HTTPResponse:
        kind = "application/x-ndjson" if path == "/v1/events" else "application/json"
        headers = {"Content-Type": kind}
        if tokens := [self._token] if self._token else tokens_for(right):
            headers["Authorization"] = f"Bearer {tokens[0]}"
        method = "GET" if body is None else "POST"
        connection.request(method, self._url.path.rstrip("/") + path, body, headers)
        reply = connection.getresponse()
        if reply.status >= 300:
            text = reply.read(2000).decode(errors="replace")
            try:
                text = msgspec.json.decode(text, type=dict[str, str])["error"]
            except (msgspec.DecodeError, KeyError):
                text = repr(text[:200])
            raise ClientError(f"{self._host} answered {reply.status}: {text}", reply.status)
        return reply

    def _unreachable(self, error: Exception) -> ClientError:
        reason = getattr(error, "strerror", None) or type(error).__name__
        return ClientError(f"cannot reach {self._url.scheme}://{self._host}: {reason}")


def _read_events(stream: HTTPResponse) -> Iterator[tuple[str, bytes | None]]:
    """Yield each whole server-sent event that has an id, with its data if it has any."""
    event_id, data = None, None
    while (line := stream.readline()).endswith(b"\n"):
        if line.startswith(b"id: "):
            event_id = line[4:].strip().decode()
        elif line.startswith(b"data: "):
            data = line[6:]
        elif event_id and not line.strip():
            yield event_id, data
            event_id, data = None, None
