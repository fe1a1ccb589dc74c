"""Keeps the one OAuth token with which all of a process's Kafka clients log in."""

import threading
import time

from aiokafka.abc import AbstractTokenProvider

from streamproc.errors import ServiceError
from streamproc.runtime.failures import Failures
from streamproc.runtime.kafka.token_sources import Token, TokenFailure, TokenSource

_RETRY_S = 1
_LONGEST_KEPT_S = 300  # so that a token which has been withdrawn is replaced
_UNATTENDED_S = 30
# librdkafka asks for a new token when this share of the life that it was told has passed.
_LIBRDKAFKA_ASKS_AT = 0.8


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """Hands out the latest token, and fetches the next when half of its life has passed.

    A client never waits for the source: librdkafka asks on the thread that also delivers an admin
    client's answers, and aiokafka on the one that sends heartbeats. While the source fails, they
    are given the last token, which Kafka takes until it expires.
    """

    def __init__(self, source: TokenSource, extensions: dict[str, str]) -> None:
        self.failures = Failures()  # a process that has its own puts them here
        self._source = source
        self._extensions = extensions
        self._text = ""
        self._due_s = 0.0  # when to fetch again, by the wall clock, which runs on during a suspend
        self._fetching = threading.Lock()

    def prepare(self) -> None:
        """Wait for a token if no client has been keeping one fresh. Raise ServiceError for none."""
        if time.time() > self._due_s + _UNATTENDED_S and not self._fetching.locked():
            try:
                self._keep(self._source())
            except TokenFailure as failure:
                raise ServiceError(f"cannot get a token for Kafka: {failure}") from None

    def for_librdkafka(self, _config: str | None) -> tuple[str, float, str, dict[str, str]]:
        """Be librdkafka's `oauth_cb`, which it calls on a thread of its own, polled or not.

        It must not raise, or the making of a client would hang for ten seconds and then fail. The
        expiry that it returns only decides when librdkafka asks again.
        """
        # Read before the token, so that an old token never goes out with a new one's time.
        wait_s = max(self._due_s - time.time(), _RETRY_S / 2)
        return self._latest(), time.time() + wait_s / _LIBRDKAFKA_ASKS_AT, "", self._extensions

    async def token(self) -> str:
        """Return the token for a new connection of aiokafka's."""
        return self._latest()

    def extensions(self) -> dict[str, str]:
        """Return the SASL extensions, which go to the broker beside the token."""
        return self._extensions

    def _latest(self) -> str:
        if time.time() >= self._due_s and self._fetching.acquire(blocking=False):
            threading.Thread(target=self._refresh, name="token", daemon=True).start()
        return self._text

    def _refresh(self) -> None:
        try:
            self._keep(self._source())
            self.failures.clear("getting a token for Kafka")
        except TokenFailure as failure:
            self._due_s = time.time() + _RETRY_S
            self.failures.note("getting a token for Kafka", str(failure))
        finally:
            self._fetching.release()

    def _keep(self, token: Token) -> None:
        self._text = token.text
        self._due_s = time.time() + min(token.life_s / 2, _LONGEST_KEPT_S)
