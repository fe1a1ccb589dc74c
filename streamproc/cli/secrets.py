"""Takes passwords and tokens out of text that comes from a library or from another process."""

import os
import re
import sys
from contextlib import suppress
from urllib.parse import unquote

from streamproc.errors import UsageError
from streamproc.inputs.environment import setting

_VARIABLE = re.compile(r"STREAMPROC_(\w*(?:TOKEN|PASSWORD|SECRET))(?:_FILE)?")
# A password in a URL, before its host or in its query.
_IN_URL = re.compile(r"://[^\s/:@]*:([^\s/]+)@|[?&]\w*password=([^\s&'\"]+)")
_CREDENTIALS = re.compile(r"\b(?:Bearer|Basic) ([\w.~+/=-]{8,})")


def without_secrets(text: str) -> str:
    """Return `text` with stars for each secret of this process, and for what looks like one."""
    secrets = {*_own_secrets(), *_passwords_in(text), *_CREDENTIALS.findall(text)}
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        # A short password must not blot out a part of every word that happens to hold it.
        pattern = re.escape(secret) if len(secret) >= 8 else rf"(?<!\w){re.escape(secret)}(?!\w)"
        text = re.sub(pattern, "***", text)
    return text


def _own_secrets() -> list[str]:
    secrets = _passwords_in(" ".join([*sys.argv, os.environ.get("STREAMPROC_REDIS", "")]))
    for variable in filter(None, map(_VARIABLE.fullmatch, os.environ)):
        with suppress(UsageError):  # a file that cannot be read has given this process no secret
            value = setting(variable[1]) or ""
            is_list = variable[1].endswith("TOKEN")
            secrets += value.replace(",", " ").split() if is_list else [value]
    return secrets


def _passwords_in(text: str) -> list[str]:
    quoted = [before_host or in_query for before_host, in_query in _IN_URL.findall(text)]
    return [*quoted, *map(unquote, quoted)]
