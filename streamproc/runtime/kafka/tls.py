"""Gives both of Kafka's client libraries the same authorities and the same client certificate.

aiokafka uses Python's `ssl`. librdkafka has an OpenSSL of its own, which would look elsewhere.
"""

import os
import re
import ssl
from contextlib import suppress
from pathlib import Path

from streamproc.errors import UsageError, one_line
from streamproc.inputs.environment import file_setting, setting

_CERTIFICATE = re.compile(r"-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----")
# In a folder of authorities, OpenSSL reads only the files that are named for a subject's hash.
_HASHED_NAMES = "[0-9a-f]" * 8 + ".[0-9]*"


def tls_from_environment() -> tuple[ssl.SSLContext, dict[str, str]]:
    """Return aiokafka's context, and librdkafka's settings."""
    ca_file = file_setting("KAFKA_CA_FILE")
    cert_file, key_file = file_setting("KAFKA_CERT_FILE"), file_setting("KAFKA_KEY_FILE")
    settings = {"ssl.endpoint.identification.algorithm": "https"}
    try:
        context = ssl.create_default_context(cafile=ca_file)
        settings |= {"ssl.ca.location": ca_file} if ca_file else _default_authorities()
        if cert_file:
            context.load_cert_chain(cert_file, key_file, _key_password)
            settings |= _client_certificate(Path(cert_file), Path(key_file or cert_file))
    except OSError as error:
        raise UsageError(f"cannot load the Kafka certificates: {one_line(error)}") from None
    return context, settings


def _client_certificate(cert_file: Path, key_file: Path) -> dict[str, str]:
    """Read the files now. A client that is made later might find them half replaced."""
    settings = {
        "ssl.certificate.pem": "\n".join(_certificates_in(cert_file)) + "\n",
        "ssl.key.pem": key_file.read_text("ascii", errors="ignore"),
    }
    if password := setting("KAFKA_KEY_PASSWORD"):
        settings["ssl.key.password"] = password
    return settings


def _key_password() -> str:
    if password := setting("KAFKA_KEY_PASSWORD"):
        return password
    raise UsageError("the key for Kafka is encrypted: set STREAMPROC_KAFKA_KEY_PASSWORD")


def _default_authorities() -> dict[str, str]:
    """Return the settings that trust what Python does: one file, and any number of folders."""
    paths, settings = ssl.get_default_verify_paths(), {}
    in_file = _certificates_in(Path(paths.cafile)) if paths.cafile else []
    if in_file and _can_load("\n".join(in_file)):
        settings["ssl.ca.location"] = paths.cafile
    else:
        in_file = []
    folders = os.environ.get(paths.openssl_capath_env, paths.openssl_capath).split(os.pathsep)
    files = [file for each in folders if each for file in Path(each).glob(_HASHED_NAMES)]
    in_folders = {certificate for file in files for certificate in _certificates_in(file)}
    if others := sorted(filter(_can_load, in_folders.difference(in_file))):
        settings["ssl.ca.pem"] = "\n".join(others) + "\n"
    if not settings:
        raise UsageError("this machine trusts no authority: set STREAMPROC_KAFKA_CA_FILE")
    return settings


def _certificates_in(file: Path) -> list[str]:
    with suppress(OSError):  # OpenSSL too passes over what it cannot read
        return _CERTIFICATE.findall(file.read_text("ascii", errors="ignore"))
    return []


def _can_load(certificates: str) -> bool:
    """Return whether they are sound. Python ignores one that is not, but librdkafka would stop."""
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=certificates)
    except ssl.SSLError:
        return False
    return True
