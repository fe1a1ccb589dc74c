"""TLS and logins for Kafka, from the environment.

There are two client libraries. librdkafka reads and writes, and aiokafka keeps Faust's group.
"""

import ssl
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from streamproc.errors import UsageError, one_line
from streamproc.inputs.environment import file_setting, setting

_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
_PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")


@dataclass(frozen=True)
class Security:
    """The same security settings, as each library takes them."""

    librdkafka: dict[str, Any] = field(repr=False)
    aiokafka: dict[str, Any] = field(repr=False)

    @classmethod
    def from_environment(cls) -> "Security":
        """Read the `STREAMPROC_KAFKA_*` variables."""
        username, ca_file = setting("KAFKA_USERNAME"), file_setting("KAFKA_CA_FILE")
        # A password goes over TLS unless the user says otherwise.
        implied = "SASL_SSL" if username else "SSL" if ca_file else "PLAINTEXT"
        protocol = _choice("KAFKA_SECURITY_PROTOCOL", implied, _PROTOCOLS)
        security = cls({"security.protocol": protocol}, {"security_protocol": protocol})
        if protocol.endswith("SSL"):
            security._add_certificates(ca_file)
        if protocol.startswith("SASL"):
            security._add_password(username)
        return security

    def _add_certificates(self, ca_file: str | None) -> None:
        cert_file, key_file = file_setting("KAFKA_CERT_FILE"), file_setting("KAFKA_KEY_FILE")
        try:
            self.aiokafka["ssl_context"] = context = ssl.create_default_context(cafile=ca_file)
            if cert_file:
                context.load_cert_chain(cert_file, key_file)
        except OSError as error:
            raise UsageError(f"cannot load the Kafka certificates: {one_line(error)}") from None
        if ca_file:
            self.librdkafka["ssl.ca.location"] = ca_file
        if cert_file:
            self.librdkafka["ssl.certificate.location"] = cert_file
            self.librdkafka["ssl.key.location"] = key_file or cert_file

    def _add_password(self, username: str | None) -> None:
        password = setting("KAFKA_PASSWORD")
        if not (username and password):
            raise UsageError("SASL needs STREAMPROC_KAFKA_USERNAME and STREAMPROC_KAFKA_PASSWORD")
        mechanism = _choice("KAFKA_SASL_MECHANISM", "PLAIN", _MECHANISMS)
        self.aiokafka["sasl_mechanism"] = self.librdkafka["sasl.mechanism"] = mechanism
        self.aiokafka["sasl_plain_username"] = self.librdkafka["sasl.username"] = username
        self.aiokafka["sasl_plain_password"] = self.librdkafka["sasl.password"] = password


def _choice(name: str, default: str, choices: Sequence[str]) -> str:
    chosen = (setting(name) or default).upper()
    if chosen not in choices:
        raise UsageError(f"STREAMPROC_{name} must be one of {', '.join(choices)}")
    return chosen
