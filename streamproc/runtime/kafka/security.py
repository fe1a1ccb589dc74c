"""TLS and logins for Kafka, from the environment.

There are two client libraries. librdkafka reads and writes, and aiokafka keeps Faust's group.
"""

import re
from collections.abc import Sequence
from typing import Any

from streamproc.errors import UsageError
from streamproc.inputs.environment import file_setting, setting
from streamproc.runtime.kafka.tls import tls_from_environment
from streamproc.runtime.kafka.token_sources import TokenSource, token_source_from_environment
from streamproc.runtime.kafka.tokens import Tokens

_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")
_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
_EXTENSION = re.compile(r"\s*(?!auth=)([A-Za-z]+)=([!-~]+)\s*")


class Security:
    """The same security settings, as each library takes them."""

    def __init__(self, protocol: str) -> None:
        self._librdkafka: dict[str, Any] = {"security.protocol": protocol}
        self.aiokafka: dict[str, Any] = {"security_protocol": protocol}
        self.tokens: Tokens | None = None

    @classmethod
    def from_environment(cls) -> "Security":
        """Read the `STREAMPROC_KAFKA_*` variables."""
        username, token_source = setting("KAFKA_USERNAME"), token_source_from_environment()
        wants_token = (setting("KAFKA_SASL_MECHANISM") or "").upper() == "OAUTHBEARER"
        if wants_token and not token_source:
            raise UsageError(
                "OAUTHBEARER needs one of STREAMPROC_KAFKA_OAUTH_TOKEN_URL, _TOKEN_FILE and "
                "_TOKEN_COMMAND"
            )
        # A password or a token goes over TLS unless the user says otherwise.
        implied = "SSL" if file_setting("KAFKA_CA_FILE") else "PLAINTEXT"
        implied = "SASL_SSL" if username or token_source else implied
        protocol = _choice("KAFKA_SECURITY_PROTOCOL", implied, _PROTOCOLS)
        security = cls(protocol)
        if protocol.endswith("SSL"):
            security.aiokafka["ssl_context"], certificates = tls_from_environment()
            security._librdkafka |= certificates
        if token_source:
            security._add_tokens(token_source, protocol, username)
        elif protocol.startswith("SASL"):
            security._add_password(username)
        return security

    @property
    def librdkafka(self) -> dict[str, Any]:
        """The settings of a new client. Raises ServiceError if it needs a token and gets none."""
        if self.tokens:
            self.tokens.prepare()
        return self._librdkafka

    def _add_password(self, username: str | None) -> None:
        password = setting("KAFKA_PASSWORD")
        if not (username and password):
            raise UsageError("SASL needs STREAMPROC_KAFKA_USERNAME and STREAMPROC_KAFKA_PASSWORD")
        mechanism = _choice("KAFKA_SASL_MECHANISM", "PLAIN", _MECHANISMS)
        self.aiokafka["sasl_mechanism"] = self._librdkafka["sasl.mechanism"] = mechanism
        self.aiokafka["sasl_plain_username"] = self._librdkafka["sasl.username"] = username
        self.aiokafka["sasl_plain_password"] = self._librdkafka["sasl.password"] = password

    def _add_tokens(self, source: TokenSource, protocol: str, username: str | None) -> None:
        mechanism = _choice("KAFKA_SASL_MECHANISM", "OAUTHBEARER", _MECHANISMS)
        if username or mechanism != "OAUTHBEARER" or not protocol.startswith("SASL"):
            raise UsageError(
                "an OAuth token goes with no STREAMPROC_KAFKA_USERNAME, no SASL_MECHANISM but "
                "OAUTHBEARER, and no SECURITY_PROTOCOL but SASL_SSL or SASL_PLAINTEXT"
            )
        self.tokens = Tokens(source, _extensions())
        self.aiokafka["sasl_mechanism"] = self._librdkafka["sasl.mechanism"] = mechanism
        self.aiokafka["sasl_oauth_token_provider"] = self.tokens
        self._librdkafka["oauth_cb"] = self.tokens.for_librdkafka


def _extensions() -> dict[str, str]:
    extensions = {}
    for pair in filter(None, (setting("KAFKA_OAUTH_EXTENSIONS") or "").split(",")):
        if not (match := _EXTENSION.fullmatch(pair)):
            raise UsageError(
                "STREAMPROC_KAFKA_OAUTH_EXTENSIONS takes NAME=VALUE, or several between commas. "
                "A name has only letters, and is not auth"
            )
        extensions[match[1]] = match[2]
    return extensions


def _choice(name: str, default: str, choices: Sequence[str]) -> str:
    chosen = (setting(name) or default).upper()
    if chosen not in choices:
        raise UsageError(f"STREAMPROC_{name} must be one of {', '.join(choices)}")
    return chosen
