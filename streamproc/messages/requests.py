"""What can be asked of a running system, and its answers."""

from datetime import date
from typing import Annotated

from msgspec import Meta, Struct

from streamproc.messages.fields import MAX_NAME_LENGTH, Exact
from streamproc.messages.records import Doubts, Hedge, Time

_Id = Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]


class Reserve(Struct, forbid_unknown_fields=True):
    """Holds the trade's headroom until a trade with this id is booked, a release, or expiry."""

    id: _Id
    seconds: Annotated[float, Meta(gt=0, le=86_400)] = 30


class Check(Struct, omit_defaults=True, forbid_unknown_fields=True):
    """May this trade be done? `amount` is in the pair's first currency, negative for a sale."""

    book: str
    pair: str
    amount: Exact
    price: Annotated[Exact, Meta(description="The mid, if it is left out")] | None = None
    value_date: date | None = None
    reserve: Reserve | None = None


class Release(Struct, forbid_unknown_fields=True):
    """Ends the reservation with this id."""

    book: str
    id: _Id


class BookVerdict(Struct):
    """What the trade would do to the book, or to one of its ancestors."""

    book: str
    reasons: list[str]
    var_before: float
    var_after: float


class Verdict(Struct):
    """The answer to a check: whether the trade may be done, why not, and how much of it may."""

    allowed: bool
    reasons: list[str]
    var_before: float | None = None
    var_after: float | None = None
    max_amount: Annotated[
        float | None, Meta(description="With the sign of `amount`; null if no limit bounds it")
    ] = 0.0
    books: list[BookVerdict] = []
    reserved_until: str | None = None


class HedgeWanted(Struct, forbid_unknown_fields=True):
    """Asks what to trade next for the breaches in a tree of books."""

    book: Annotated[str, Meta(description="This book and those below it")]


class Advice(Struct):
    """What to trade next, as of event time `ts`. No hedge means that no trade can help."""

    epoch: int
    ts: Time
    hedge: Hedge | None


class Stress(Struct, omit_defaults=True, forbid_unknown_fields=True):
    """Either `shocks`, as shares by currency or pair (0.1 is a rise of 10%), or a `day`."""

    shocks: dict[str, Annotated[float, Meta(gt=-1, le=1000)]] = {}
    day: Annotated[str, Meta(description="A date in the ECB's history, or a name")] | None = None
    book: Annotated[str, Meta(description="Only this book and those below it")] | None = None


class WouldBreach(Struct):
    """A limit that would be over its threshold after a shock."""

    limit: str
    value: float
    threshold: float
    already: bool


class StressedBook(Struct):
    """What a shock would do to one book."""

    book: str
    pnl: float
    var_before: float
    var_after: float
    breaches: list[WouldBreach]
    not_shocked: Annotated[list[str], Meta(description="Held, but given no move")]
    moved_with_currency: Annotated[
        list[str], Meta(description="Assets held whose price holds in the currency that moves them")
    ] = []
    doubts: Doubts = []
    suspense: Annotated[float, Meta(description="Off-market gains, which are not stressed")] = 0.0


class StressResult(Struct):
    """The answer to a stress test."""

    currency: str
    shocks: Annotated[dict[str, float], Meta(description="All that moved, against `currency`")]
    books: list[StressedBook]
