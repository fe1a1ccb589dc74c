"""Gives the live page the words for each kind of doubt, as a JavaScript module."""

from streamproc.messages.doubt_wording import DOUBTFUL_RATE, SUSPENSE, UNKNOWN, WORDINGS
from streamproc.messages.records import encode


def doubt_kinds_module() -> bytes:
    """Return the module that the page imports as `doubt-kinds.js`. `doubts.js` reads it."""
    constants = {
        b"WORDINGS": {kind: wording._asdict() for kind, wording in WORDINGS.items()},
        b"UNKNOWN": UNKNOWN._asdict(),
        b"SUSPENSE": SUSPENSE,
        b"DOUBTFUL_RATE": DOUBTFUL_RATE,
    }
    return b"".join(
        b"export const %b = %b;\n" % (name, encode(value)) for name, value in constants.items()
    )
