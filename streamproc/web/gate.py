"""Who may call a route: tokens, and the checks that keep other sites' pages out."""

import hmac
import ipaddress
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Literal, get_args

from aiohttp import web
from yarl import URL

from streamproc.errors import UsageError
from streamproc.inputs.environment import tokens_for
from streamproc.web.replies import HttpError

Right = Literal["read", "events", "limits"]
_MIN_TOKEN_LENGTH = 16
_MAX_TOKENS_OFFERED = 32
# A page on any site can post these without the browser asking us first.
_FORM_TYPES = ("application/x-www-form-urlencoded", "multipart/form-data", "text/plain")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@dataclass(frozen=True)
class Gate:
    """With no tokens, which only loopback allows, every caller has every right."""

    tokens: dict[Right, list[str]] = field(repr=False)

    @classmethod
    def from_environment(cls, host: str) -> "Gate":
        tokens = {right: tokens_for(right) for right in get_args(Right)}
        for right, given in tokens.items():
            if any(len(token) < _MIN_TOKEN_LENGTH for token in given):
                name = f"STREAMPROC_{right.upper()}_TOKEN"
                raise UsageError(f"{name} needs at least {_MIN_TOKEN_LENGTH} characters")
        if not any(tokens.values()) and not is_loopback(host):
            raise UsageError(
                f"--host {host} is not loopback, so it needs tokens: set STREAMPROC_READ_TOKEN, "
                "and STREAMPROC_EVENTS_TOKEN and STREAMPROC_LIMITS_TOKEN to allow those"
            )
        return cls(tokens if any(tokens.values()) else {})

    def admit(self, request: web.Request, rights: Sequence[Right]) -> None:
        """The caller needs any one of `rights`, if there are any."""
        if not self.tokens:
            _check_same_site(request)
        elif rights:
            self._check_token(request, rights)
        if request.method == "POST" and request.content_type in _FORM_TYPES:
            raise HttpError(415, "send Content-Type: application/json or application/x-ndjson")

    def grants(self, request: web.Request, right: Right) -> bool:
        """Return whether a caller that has been admitted has this right too."""
        return not self.tokens or right in self._rights_of(request)

    def _rights_of(self, request: web.Request) -> set[Right]:
        """Return the rights of the tokens that a caller offers.

        It may offer several, as a variable holds them. Prometheus sends the whole of a file, which
        has both the old token and the new while one is being replaced.
        """
        scheme, _, text = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            return set()
        offered = text.encode(errors="replace").replace(b",", b" ").split()[:_MAX_TOKENS_OFFERED]
        return {
            right
            for right, tokens in self.tokens.items()
            if any(
                hmac.compare_digest(each, known.encode())
                for each, known in product(offered, tokens)
            )
        }

    def _check_token(self, request: web.Request, needed: Sequence[Right]) -> None:
        rights = self._rights_of(request)
        if not rights:
            challenge = {"WWW-Authenticate": "Bearer"}
            raise HttpError(401, "send a valid token as Authorization: Bearer TOKEN", challenge)
        if rights.isdisjoint(needed):
            raise HttpError(403, f"this needs the {' or '.join(needed)} token")


GATE = web.AppKey("gate", Gate)


def _check_same_site(request: web.Request) -> None:
    try:
        host = URL(f"http://{request.host}").host or ""
    except ValueError:
        host = ""
    # Another site can point its own name at 127.0.0.1; the Host header then gives it away.
    if not is_loopback(host):
        raise HttpError(403, "without tokens, the Host header must name a loopback address")
    if request.headers.get("Origin", f"http://{request.host}") != f"http://{request.host}":
        raise HttpError(403, "requests from pages on other sites are refused")
