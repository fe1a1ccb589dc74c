"""What librdkafka says beside its answers: a broker is away, a login failed, a quota applies."""

import re
import time
from typing import Any

from confluent_kafka import KafkaError, KafkaException

from streamproc.runtime.failures import Failures, KafkaFailure

_RECENT_S = 15
_LOGIN_ERRORS = (KafkaError._AUTHENTICATION, KafkaError._SSL)


class Complaints:
    """Hears the complaints of one librdkafka client, whenever that client is polled.

    A request that times out does not say why. The latest complaint usually does.
    """

    def __init__(self, failures: Failures | None) -> None:
        self.failures = failures
        self._latest = ""
        self._latest_s = 0.0
        self.is_cut_off = False  # every broker has been out of reach, or a login has failed
        self.fatal: str | None = None  # why the client can do no more

    @property
    def callbacks(self) -> dict[str, Any]:
        """The settings that bring a client's complaints here, and keep them off standard error."""
        callbacks = {"error_cb": self._hear_error, "throttle_cb": self._hear_throttle}
        return callbacks | {"logger": self, "log_level": 0}

    def log(self, *_: object) -> None:
        """Drop a line of librdkafka's log. At this level it only repeats a fatal error."""

    @property
    def latest(self) -> str:
        """The latest complaint, if it is recent."""
        return self._latest if time.monotonic() - self._latest_s < _RECENT_S else ""

    def failure(self, doing: str, error: KafkaError | KafkaException) -> KafkaFailure:
        """Return the failure of a request, with the latest complaint if no broker has answered."""
        if isinstance(error, KafkaException):
            error = error.args[0]
        assert isinstance(error, KafkaError)
        is_local = error.code() < 0
        because = f" ({self.latest})" if is_local and self.latest else ""
        return KafkaFailure(f"{doing}: {words_of(error)}{because}")

    def _hear_error(self, error: KafkaError) -> None:
        if error.fatal():
            self.fatal = words_of(error)
        elif error.code() == KafkaError._ALL_BROKERS_DOWN:
            self.is_cut_off = True  # each broker's own complaint has said more
        else:
            self.is_cut_off |= error.code() in _LOGIN_ERRORS
            self._latest = words_of(error)
            self._latest_s = time.monotonic()
            if self.failures:
                self.failures.note("reaching Kafka", self._latest)

    def _hear_throttle(self, event: Any) -> None:
        if self.failures and event.throttle_time:
            self.failures.note(
                "waiting for a quota",
                f"Kafka's broker {event.broker_id} throttles this client, and holds back its "
                f"requests for {event.throttle_time:.1f} s. Raise its quota",
            )


def words_of(error: KafkaError) -> str:
    """Return librdkafka's message on one line, without its notes on timing."""
    words = re.sub(r" \(after \d+ms in state [^()]*(\(s\)[^()]*)?\)", "", error.str())
    return " ".join(words.split())[:400].rstrip(".")
