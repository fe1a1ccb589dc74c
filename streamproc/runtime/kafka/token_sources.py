"""Where an OAuth token comes from: an identity provider, a file or a command.

No message here quotes what a source has returned, since that may hold a token or a secret.
"""

import base64
import binascii
import re
import shlex
import ssl
import subprocess
import time
import urllib.request
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from http.client import HTTPException
from pathlib import Path
from urllib.error import HTTPError, URLError
from urllib.parse import quote_plus, urlencode, urlsplit

import msgspec

from streamproc.errors import DECODE_ERRORS, UsageError, one_line
from streamproc.inputs.environment import file_setting, setting

_TIMEOUT_S = 10
_LARGEST_REPLY_BYTES = 2**20
_ASSUMED_LIFE_S = 120  # of a token that does not say when it expires
_BEARER_TOKEN = re.compile(r"[A-Za-z0-9._~+/-]+=*")


class TokenFailure(Exception):
    """A source has given no token that can be used. It may give one later."""


@dataclass(frozen=True)
class Token:
    """A bearer token, and how many seconds it had left when it was fetched."""

    text: str = field(repr=False)
    life_s: float


TokenSource = Callable[[], Token]


class _Reply(msgspec.Struct):
    """An identity provider's answer, as RFC 6749 lays it out."""

    access_token: str = ""
    expires_in: float | None = None
    error: str = ""


class _Claims(msgspec.Struct):
    exp: float


def token_source_from_environment() -> TokenSource | None:
    """Return the source that the `STREAMPROC_KAFKA_OAUTH_*` variables name, if they name one."""
    url, command = setting("KAFKA_OAUTH_TOKEN_URL"), setting("KAFKA_OAUTH_TOKEN_COMMAND")
    path = file_setting("KAFKA_OAUTH_TOKEN_FILE")
    if sum(map(bool, (url, command, path))) > 1:
        raise UsageError(
            "set only one of STREAMPROC_KAFKA_OAUTH_TOKEN_URL, _TOKEN_FILE and _TOKEN_COMMAND"
        )
    if url:
        return _IdentityProvider(url).fetch
    if command:
        return partial(_run_command, _words_of_command(command))
    return partial(_read_file, Path(path)) if path else None


class _IdentityProvider:
    """A token endpoint that takes the client credentials grant."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._name = _name_of_url(url)
        self._client_id = setting("KAFKA_OAUTH_CLIENT_ID") or ""
        if not (self._client_id and setting("KAFKA_OAUTH_CLIENT_SECRET")):
            raise UsageError(
                "STREAMPROC_KAFKA_OAUTH_TOKEN_URL needs STREAMPROC_KAFKA_OAUTH_CLIENT_ID and "
                "STREAMPROC_KAFKA_OAUTH_CLIENT_SECRET"
            )
        self._form = {"grant_type": "client_credentials"}
        if scope := setting("KAFKA_OAUTH_SCOPE"):
            self._form["scope"] = scope
        try:
            trust = ssl.create_default_context(cafile=file_setting("KAFKA_OAUTH_CA_FILE"))
        except OSError as error:
            reason = one_line(error)
            raise UsageError(f"cannot load STREAMPROC_KAFKA_OAUTH_CA_FILE: {reason}") from None
        self._opener = urllib.request.build_opener(
            urllib.request.HTTPSHandler(context=trust), _NoRedirects
        )

    def fetch(self) -> Token:
        headers = {"Authorization": self._authorization(), "Accept": "application/json"}
        request = urllib.request.Request(self._url, urlencode(self._form).encode(), headers)
        try:
            try:
                reply = self._opener.open(request, timeout=_TIMEOUT_S)
            except HTTPError as refusal:
                reply = refusal
            with reply:
                status, body = reply.status, reply.read(_LARGEST_REPLY_BYTES)
        except HTTPException:
            raise TokenFailure(f"{self._name} did not answer in HTTP") from None
        except OSError as error:
            reason = error.reason if isinstance(error, URLError) else error
            raise TokenFailure(f"{self._name} cannot be reached: {reason}") from None
        if status != 200:
            code = _decode_reply(body).error
            because = f" ({code})" if re.fullmatch(r"[a-z]+(_[a-z]+){1,3}", code) else ""
            raise TokenFailure(f"{self._name} answered with status {status}{because}")
        answer = _decode_reply(body)
        return _token(self._name, answer.access_token, answer.expires_in)

    def _authorization(self) -> str:
        try:
            secret = setting("KAFKA_OAUTH_CLIENT_SECRET")  # its file may have been replaced
        except UsageError as error:
            raise TokenFailure(str(error)) from None
        pair = f"{quote_plus(self._client_id)}:{quote_plus(secret or '')}"
        return f"Basic {base64.b64encode(pair.encode()).decode()}"


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Follows no redirect, which would take the client's secret to another address."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def _name_of_url(url: str) -> str:
    """Return a token endpoint's URL without its query. Raise UsageError if it is unsound."""
    try:
        parts = urlsplit(url)
        is_sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        (parts.hostname or "").encode("idna")
    except ValueError:
        is_sound = False
    if not is_sound or "@" in parts.netloc or not re.fullmatch(r"[!-~]+", url):
        raise UsageError(
            "STREAMPROC_KAFKA_OAUTH_TOKEN_URL must be an https:// or http:// URL with no user in it"
        )
    return f"{parts.scheme}://{parts.netloc}{parts.path}"


def _read_file(path: Path) -> Token:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise TokenFailure(f"{path} cannot be read: {error.strerror}") from None
    return _token(str(path), content.decode(errors="replace").strip())


def _words_of_command(command: str) -> list[str]:
    try:
        words = shlex.split(command)
    except ValueError:
        words = []
    if not words:
        raise UsageError("STREAMPROC_KAFKA_OAUTH_TOKEN_COMMAND is blank, or has an unclosed quote")
    return words


def _run_command(words: list[str]) -> Token:
    """Run a program that prints a token, bare or in the JSON of an identity provider."""
    name = "the token command"
    try:
        ran = subprocess.run(
            words, stdin=subprocess.DEVNULL, capture_output=True, timeout=_TIMEOUT_S, check=False
        )
    except subprocess.TimeoutExpired:
        raise TokenFailure(f"{name} did not end in {_TIMEOUT_S} s") from None
    except OSError as error:
        raise TokenFailure(f"{name} cannot be run: {error.strerror}") from None
    if ran.returncode:
        raise TokenFailure(f"{name} ended with status {ran.returncode}. Run it by hand to see why")
    reply = _decode_reply(ran.stdout)
    text = reply.access_token or ran.stdout.decode(errors="replace").strip()
    return _token(name, text, reply.expires_in)


def _decode_reply(body: bytes) -> _Reply:
    try:
        return msgspec.json.decode(body, type=_Reply, strict=False)  # some quote their numbers
    except DECODE_ERRORS:
        return _Reply()


def _token(source: str, text: str, expires_in_s: float | None = None) -> Token:
    if not _BEARER_TOKEN.fullmatch(text):
        raise TokenFailure(f"{source} gave no bearer token")
    lives_s = [life_s for life_s in (expires_in_s, _life_in_claims(text)) if life_s is not None]
    life_s = min(lives_s, default=_ASSUMED_LIFE_S)
    if not life_s > 0:
        raise TokenFailure(f"{source} gave a token that has expired, by this machine's clock")
    return Token(text, life_s)


def _life_in_claims(text: str) -> float | None:
    """Return the seconds that a token has left, if it is a JSON Web Token that says so."""
    _, _, rest = text.partition(".")
    claims, _, _ = rest.partition(".")
    try:
        decoded = base64.urlsafe_b64decode(claims + "==")
        return msgspec.json.decode(decoded, type=_Claims).exp - time.time()
    except (binascii.Error, *DECODE_ERRORS):
        return None
