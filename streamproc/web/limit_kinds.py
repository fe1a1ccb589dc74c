"""Tells the live page what kinds of limit there are, as a JavaScript module."""

from streamproc.limits.limit import Condition
from streamproc.limits.registry import KINDS
from streamproc.messages.records import encode


def limit_kinds_module() -> bytes:
    """Return the module that the page imports as `limit-kinds.js`. `limits.js` reads it."""
    limits = {
        name: {
            "title": title,
            "predicates": kind.predicates if issubclass(kind, Condition) else None,
        }
        for kind in KINDS
        for name, title in kind.titles().items()
    }
    cascade = [name for kind in KINDS for name in kind.names_in_cascade]
    return b"export const LIMITS = %b;\nexport const CASCADE = %b;\n" % (
        encode(limits),
        encode(cascade),
    )
