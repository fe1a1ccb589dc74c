"""A message's changes while they are vetted, before any of them is booked."""

from typing import Protocol

from streamproc.books.blotter import Entry, EntryKey
from streamproc.engine.book import Book
from streamproc.engine.state import EngineState


class Draft:
    """What the changes that have been vetted so far will do. Making one changes no state."""

    __slots__ = ("currencies", "state", "trades")

    def __init__(self, state: EngineState) -> None:
        self.state = state
        # Every currency that the changes touch.
        self.currencies: set[str] = set()
        # The trades that the changes book or correct, as they will then be entered.
        self.trades: dict[EntryKey, Entry] = {}


class Step(Protocol):
    """One change that has been vetted. Making a step raises Refusal; booking it never does."""

    def book(self, book: Book) -> None:
        """Book the change, and enter it in the blotter."""
