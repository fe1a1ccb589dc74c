"""Copies a doubt to and from its stored form."""

import msgspec

from streamproc.books.doubts import OpenDoubt
from streamproc.books.suspense import Account
from streamproc.engine.saved.format import SavedDoubt, SavedGain
from streamproc.messages.changes import PositionChange
from streamproc.messages.doubts import Doubt


def save_doubt(held: OpenDoubt) -> SavedDoubt:
    """Return a doubt's stored form. Its book, its kind and what it is about are in its key."""
    return SavedDoubt(
        number=held.number,
        raised_ms=held.raised_ms,
        gains=[SavedGain(*account, amount) for account, amount in held.gains.items()],
        waiting=msgspec.json.encode(held.waiting) if held.waiting else None,
        awaits=held.awaits,
    )


def load_doubt(key: str, saved: SavedDoubt) -> OpenDoubt:
    """Return the doubt that is stored under a key."""
    book, kind, about = key.split("\n", 2)
    gains = {Account(gain.currency, gain.due, gain.is_stated): gain.amount for gain in saved.gains}
    waiting = msgspec.json.decode(saved.waiting, type=PositionChange) if saved.waiting else None
    doubt = Doubt(kind, about)
    return OpenDoubt(book, doubt, saved.number, saved.raised_ms, gains, waiting, saved.awaits)
