"""Makes up for what each client library lacks when it logs in with tokens."""

import asyncio
import threading
from collections.abc import Mapping
from concurrent.futures import Future
from typing import Any, TypeVar

from aiokafka import AIOKafkaConsumer
from confluent_kafka import KafkaException

from streamproc.runtime.failures import KafkaFailure
from streamproc.runtime.kafka.complaints import words_of
from streamproc.runtime.kafka.tokens import Tokens

Client = TypeVar("Client")
_LOOK_EVERY_S = 0.25


def open_client(kind: type[Client], settings: Mapping[str, Any]) -> Client:
    """Return a new librdkafka client, or raise `KafkaFailure`, as when a certificate has gone."""
    try:
        return _construct(kind, settings)
    except KafkaException as error:
        raise KafkaFailure(f"making a client: {words_of(error.args[0])}") from None


def _construct(kind: type[Client], settings: Mapping[str, Any]) -> Client:
    """Make a client, at once.

    With an `oauth_cb`, the last thing that confluent-kafka's constructor does is to sleep for a
    whole second, which would hold up the event loop. So it runs on a thread, and the client is
    handed out as soon as it asks for its first token, by when all else has been set up.
    """
    give_token = settings.get("oauth_cb")
    if give_token is None:
        return kind(settings)  # type: ignore[call-arg]
    client: Any = kind.__new__(kind)
    made: Future[None] = Future()

    def on_asked(config: str | None) -> Any:
        if not made.done():
            made.set_result(None)
        return give_token(config)

    def construct() -> None:
        try:
            client.__init__({**settings, "oauth_cb": on_asked})
        except Exception as error:
            made.set_exception(error)

    threading.Thread(target=construct, name="new client", daemon=True).start()
    made.result()
    return client  # type: ignore[no-any-return]


async def reconnect_for_each_token(consumer: AIOKafkaConsumer, tokens: Tokens) -> None:
    """Close the connections that were made with an older token, each while it is idle.

    aiokafka cannot log in again on an open connection. Left alone, it would lose a heartbeat and
    log errors each time that the broker closed one.
    """
    known, outdated = await tokens.token(), []
    while True:
        await asyncio.sleep(_LOOK_EVERY_S)
        if (latest := await tokens.token()) != known:
            known, outdated = latest, list(consumer._client._conns.values())
        for connection in outdated:
            if not connection._requests:
                connection.close()
        outdated = [connection for connection in outdated if connection.connected()]
