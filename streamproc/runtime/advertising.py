"""The URL that a worker advertises: the one at which the other workers are to reach it."""

import logging
import socket
from collections.abc import Iterator, Sequence
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple

from yarl import URL

from streamproc.errors import UsageError
from streamproc.runtime.findings import Finding

log = logging.getLogger(__name__)

Address = IPv4Address | IPv6Address

# Connecting a UDP socket only chooses a route. Nothing is sent, so the port does not matter.
_ANY_PORT = 9


class Advertisement(NamedTuple):
    """A worker's URL, and any reason to doubt that other hosts can reach it there."""

    url: str
    findings: list[Finding]


def parse_advertised(text: str) -> str:
    """Return the value of `--advertise` in the form to which a route is added, or refuse it."""
    malformed = UsageError(
        "--advertise takes a URL such as http://worker-1:8470, with no password and no query"
    )
    try:
        url = URL(text)
        host, port = url.host, url.port
    except ValueError:
        raise malformed from None
    has_extras = any(mark in text for mark in "@?# ") or not text.isprintable()
    if url.scheme not in ("http", "https") or not host or not port or has_extras:
        raise malformed
    if _wildcard_family(host) is not None:
        raise UsageError(
            f"--advertise needs an address that other workers can call, and {host} only stands "
            "for every interface. Give this machine's name or address"
        )
    return text.rstrip("/")


def usable_or_none(given: str | None) -> str | None:
    """Return the value of `--advertise`, or warn and return None if no worker could call it.

    A worker that is alone needs no address, so a bad one does not keep it from starting.
    """
    try:
        return parse_advertised(given) if given else None
    except UsageError as error:
        log.warning("%s. It is ignored", error)
        return None


def advertisement(host: str, port: int, given: str | None, servers: Sequence[str]) -> Advertisement:
    """Return what a worker that listens on `host` advertises. This may wait for a name server.

    `given` is the value of `--advertise`. `servers` are the hosts of Kafka and Redis. Every worker
    reaches those, so this machine's address on the way to them is on a network that workers share.
    """
    family = _wildcard_family(host)
    if given:
        url, remedy = given, "give --advertise this machine's name or address"
    elif family is None:
        url, remedy = _url(host, port), "give --host 0.0.0.0, or an address that they can reach"
    else:
        return _of_every_interface(family, port, servers)
    if _is_loopback(URL(url).host or "") and not all(map(_is_loopback, servers)):
        return _only_here(url, remedy)
    return Advertisement(url, [])


def _of_every_interface(family: int, port: int, servers: Sequence[str]) -> Advertisement:
    # The machine's own name comes first, but Debian gives that a loopback address.
    for target in (socket.gethostname(), *servers):
        for address in _own_addresses_towards(target, family):
            if not (address.is_loopback or (address.version == 6 and address.is_link_local)):
                return Advertisement(_url(str(address), port), [])
    loopback = "::1" if family == socket.AF_INET6 else "127.0.0.1"
    return _only_here(_url(loopback, port), "give --advertise a URL at which they can reach it")


def _only_here(url: str, remedy: str) -> Advertisement:
    problem = f"This worker advertises {url}, a loopback address that no other host can reach"
    warning = Finding("warning", problem, f"If workers run on other hosts too, {remedy}")
    return Advertisement(url, [warning])


def _own_addresses_towards(host: str, family: int) -> Iterator[Address]:
    """Yield this machine's address on the route to each of a host's addresses."""
    for target in _resolve(host, family):
        kind = socket.AF_INET6 if target.version == 6 else socket.AF_INET
        with suppress(OSError), socket.socket(kind, socket.SOCK_DGRAM) as probe:  # no route
            probe.connect((str(target), _ANY_PORT))
            yield ip_address(probe.getsockname()[0])


def _wildcard_family(host: str) -> int | None:
    """Return the family of addresses if `host` means every interface, and else None."""
    if not host:
        return socket.AF_UNSPEC
    for address in _resolve(host, flags=socket.AI_NUMERICHOST):
        if address.is_unspecified:
            return socket.AF_INET6 if address.version == 6 else socket.AF_INET
    return None


def _is_loopback(host: str) -> bool:
    addresses = _resolve(host)
    return bool(addresses) and all(address.is_loopback for address in addresses)


def _resolve(host: str, family: int = socket.AF_UNSPEC, flags: int = 0) -> list[Address]:
    """Return a host's addresses, which are none if its name is unknown."""
    try:
        found = socket.getaddrinfo(host, None, family, socket.SOCK_DGRAM, flags=flags)
    except (OSError, UnicodeError):
        return []
    return [ip_address(place[0]) for *_, place in found]


def _url(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
