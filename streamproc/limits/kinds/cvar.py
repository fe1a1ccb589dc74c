"""The `cvar` limit."""

from streamproc.limits.limit import Hedger, Limit, Order
from streamproc.limits.view import BookView
from streamproc.messages.records import Status
from streamproc.screen.guard import Guard, Interval


class CvarLimit(Limit):
    """A ceiling on a book's CVaR."""

    kind = "cvar"
    title = "CVaR"

    def read(self, book: BookView) -> float:
        """Return the book's CVaR."""
        return book.cvar

    def guard(self, book: BookView, allowed: Interval) -> Guard:
        """Return a range for CVaR."""
        return Guard(cvar=allowed)

    def remedy(self, hedger: Hedger, status: Status) -> list[Order]:
        """Return the cheapest cut in risk."""
        return hedger.cheapest() or hedger.scaled_down()
