"""Every kind of limit. The engine, configuration, commands, metrics and page learn them here."""

from pkgutil import resolve_name

from streamproc.errors import UsageError
from streamproc.limits.limit import Condition, Limit

# Each is a file in `kinds/` and a class in it. Records and snapshots list limits in this order.
_KINDS = [
    "var:VarLimit",
    "cvar:CvarLimit",
    "loss:LossLimit",
    "position:PositionLimit",
    "data:DataLimit",
]

KINDS: list[type[Limit]] = [resolve_name(f"streamproc.limits.kinds.{place}") for place in _KINDS]
_BY_NAME = {name: kind for kind in KINDS for name in kind.titles()}
assert len(_BY_NAME) == sum(len(kind.titles()) for kind in KINDS), "two kinds claim one name"


def find_kind(name: str) -> type[Limit] | None:
    """Return the kind that a limit's name belongs to, or None if there is no such limit."""
    stem, colon, subject = name.partition(":")
    if colon and not subject:
        return None
    return _BY_NAME.get(stem + colon)


def kind_of(name: str) -> type[Limit]:
    """Return the kind of a limit whose name is known to be sound, as in stored state."""
    kind = find_kind(name)
    if kind is None:
        raise UsageError(f"this version of streamproc has no limit {name!r}: run the one that had")
    return kind


def condition_named(name: str) -> type[Condition] | None:
    """Return the kind of a limit that is a condition, or None if it is on an amount.

    A name that a newer server has sent, and that is not known here, counts as an amount.
    """
    kind = find_kind(name)
    return kind if kind and issubclass(kind, Condition) else None


def stem_of(name: str) -> str:
    """Return a limit's name without its subject: `position:USD` gives `position`."""
    return name.partition(":")[0]


def all_stems() -> tuple[str, ...]:
    """Return the stem of every name that a limit can have."""
    return tuple(map(stem_of, _BY_NAME))
