"""Reads `--redis URL`, and the settings that go with it. No message from here holds a password."""

from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

from redis.asyncio.connection import parse_url

from streamproc.errors import UsageError, one_line
from streamproc.inputs.environment import file_setting, setting

Address = tuple[str, int]

_SENTINEL_PORT = 26379
_URL_FORM = "--redis takes a URL such as redis://localhost:6379/0"
_SENTINEL_FORM = "--redis takes a Sentinel URL such as redis+sentinel://one:26379,two:26379/NAME/0"
# A URL may be shared with other programs. These options of redis-py would change the shape of
# replies or send a command twice, so they are not taken from it.
_IGNORED_OPTIONS = (
    *("protocol", "legacy_responses", "decode_responses", "encoding", "encoding_errors"),
    *("retry", "retry_on_timeout", "retry_on_error"),
)


@dataclass(frozen=True)
class RedisUrl:
    """Where Redis is. That is one address, or else the primary that `sentinels` know as `group`."""

    options: dict[str, Any] = field(repr=False)  # for redis-py
    sentinels: tuple[Address, ...] = ()
    group: str = ""
    sentinel_options: dict[str, Any] = field(default_factory=dict, repr=False)

    def __str__(self) -> str:
        if self.sentinels:
            return f"{','.join(map(name_address, self.sentinels))}/{self.group}"
        address = (self.options.get("host", "localhost"), self.options.get("port", 6379))
        return self.options.get("path") or name_address(address)


def name_address(address: Address) -> str:
    """Return an address as a URL has it."""
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def without_echo(error: BaseException) -> str:
    """Return an error as one line. A server that does not know AUTH would repeat the password."""
    return one_line(error).partition(", with args beginning with")[0]


def read_url(url: str, *, own: bool = False) -> RedisUrl:
    """Read a URL. The environment adds a login and certificates, unless the Redis is our `own`."""
    scheme, rest = url.split("://", 1) if "://" in url else ("redis", url)
    scheme = scheme.lower()
    has_sentinels = scheme in ("redis+sentinel", "rediss+sentinel")
    given = {} if own else _login("REDIS") | _certificates(is_tls=scheme.startswith("rediss"))
    try:
        if has_sentinels:
            return _sentinel_url(scheme.removesuffix("+sentinel"), rest, given)
        return RedisUrl(given | _options(f"{scheme}://{rest}"))
    except ValueError:
        raise UsageError(_SENTINEL_FORM if has_sentinels else _URL_FORM) from None


def _sentinel_url(scheme: str, rest: str, given: dict[str, str]) -> RedisUrl:
    authority, _, tail = rest.partition("/")
    login, at, hosts = authority.rpartition("@")
    path, _, query = tail.partition("?")
    group, _, database = path.partition("/")
    options = given | _options(f"{scheme}://{login}{at}primary/{tail}")
    if not group or not (database.isdecimal() or not database):
        raise ValueError
    del options["host"]
    options["db"] = int(parse_qs(query).get("db", [database or 0])[0])
    sentinels = tuple(dict.fromkeys(map(_sentinel_address, hosts.split(","))))
    tls = {name: value for name, value in options.items() if name.startswith("ssl_")}
    sentinel_options = _login("REDIS_SENTINEL") | tls | {"ssl": scheme == "rediss"}
    return RedisUrl(options, sentinels, unquote(group), sentinel_options)


def _sentinel_address(text: str) -> Address:
    parts = urlsplit(f"//{text.strip()}")
    if not parts.hostname:
        raise ValueError
    return parts.hostname, parts.port or _SENTINEL_PORT


def _options(url: str) -> dict[str, Any]:
    parts = urlsplit(url)
    # Otherwise the start of such a password would be taken for the host, and shown in a message.
    after_host = (parts.path, parts.fragment, *parse_qs(parts.query, keep_blank_values=True))
    if parts.scheme != "unix" and any("@" in part for part in after_host):
        raise UsageError("in the password of a Redis URL, write / as %2F, ? as %3F and # as %23")
    return {name: value for name, value in parse_url(url).items() if name not in _IGNORED_OPTIONS}


def _login(server: str) -> dict[str, str]:
    login = {"username": setting(f"{server}_USERNAME"), "password": setting(f"{server}_PASSWORD")}
    return {name: value for name, value in login.items() if value}


def _certificates(*, is_tls: bool) -> dict[str, str]:
    files = {
        "ssl_ca_certs": file_setting("REDIS_CA_FILE"),
        "ssl_certfile": file_setting("REDIS_CERT_FILE"),
        "ssl_keyfile": file_setting("REDIS_KEY_FILE"),
    }
    if any(files.values()) and not is_tls:
        raise UsageError("a Redis certificate is set, but the URL does not start with rediss://")
    return {name: path for name, path in files.items() if path}
