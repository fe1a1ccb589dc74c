"""The interface that every kind of limit has."""

import math
from collections.abc import Mapping
from datetime import date
from typing import Any, ClassVar, Protocol

from msgspec import Struct

from streamproc.books.periods import Period
from streamproc.config import BookConfig, Money
from streamproc.limits.view import BookView
from streamproc.messages.commands import LimitCommand
from streamproc.messages.records import Status, TradingState
from streamproc.screen.guard import ALWAYS_BREAKS, Guard, Interval

# A pair's slot, and how much of its base to buy.
Order = tuple[int, float]


class Hedger(Protocol):
    """The ways to hedge one limit of one book. Each gives only orders that pass the check."""

    def cheapest(self) -> list[Order]:
        """Return the cheapest orders that cut volatility until the limit is ok."""

    def scaled_down(self) -> list[Order]:
        """Return orders that close the same share of every position, until the limit is ok."""

    def trimming(self, currency: str) -> list[Order]:
        """Return the orders that cut a currency's balance until the limit is ok."""

    def closing(self) -> list[Order]:
        """Return the orders that close every foreign position."""


class Owner(Protocol):
    """What a kind may know of the book whose limits it builds."""

    # The book's settings, with operators' thresholds in them.
    config: BookConfig
    # Whether the book has limits at all. A parent that is not in the configuration has none.
    is_enforced: bool
    is_daytime: bool

    def memory_of(self, kind: type["Limit"]) -> Any:
        """Return the kind's `memory` for this book."""

    def lowest_value(self, book: BookView) -> float:
        """Return the book's value below which its nearest loss limit is breached."""


class Limit:
    """One limit of one book. A subclass is a kind of limit.

    A kind needs only `kind`, `title` and `read`. The defaults give a book one such limit, with
    an amount of money for its threshold. It is enforced on every event, binds the pre-trade check,
    is read in stress tests, takes operators' commands, and shows in the page and the metrics.
    """

    # The kind's key in a book's configuration. Unless `titles` says otherwise, it is also the
    # limit's name in records, commands and metrics.
    kind: ClassVar[str]
    # What the page calls the limit.
    title: ClassVar[str]
    # The type of the kind's setting in the configuration.
    setting: ClassVar[Any] = Money
    # The trading state that a breach puts the book in.
    state_on_breach: ClassVar[TradingState] = "reduce_only"
    # Whether a breach holds, even if the value comes back, until a reset or the end of `period`.
    latches: ClassVar[bool] = False
    # Whether the threshold is a ceiling on the book's VaR, and so gives it headroom.
    caps_var: ClassVar[bool] = False
    # The names that the page shows, in this order, in its table of loss limits.
    names_in_cascade: ClassVar[tuple[str, ...]] = ()
    # A struct for what the kind must remember of each book. Its fields need defaults, and are
    # stored by name beside those of all other kinds.
    memory: ClassVar[type[Struct] | None] = None

    # The period at whose end the limit starts afresh, as ok.
    period: Period | None = None
    # Whether a VaR is judged against something that is only valid for today.
    is_for_today_only = False
    # Whether a snapshot has the limit even while its status is ok.
    is_shown_when_ok = True

    def __init__(self, name: str, threshold: float) -> None:
        self.name = name
        self._threshold = threshold

    def read(self, book: BookView) -> float:
        """Return the value that is held against the threshold. Higher is worse."""
        raise NotImplementedError

    def threshold(self, book: BookView) -> float:
        """Return the threshold, before any raise by an operator."""
        return self._threshold

    def guard(self, book: BookView, allowed: Interval) -> Guard:
        """Return conditions under which `read` stays inside `allowed`, so the status holds."""
        return ALWAYS_BREAKS

    def remedy(self, hedger: Hedger, status: Status) -> list[Order]:
        """Return the hedge to propose for a warning or a breach."""
        return hedger.scaled_down()

    def lowest_value(self, book: BookView, threshold: float) -> float:
        """Return the book's value below which this limit is breached, if it is a limit on loss."""
        return -math.inf

    @property
    def closes_book(self) -> bool:
        """Whether a breach calls for closing the book's positions, whatever the spread costs."""
        return self.state_on_breach == "close_only"

    # What the kind as a whole says.

    @classmethod
    def titles(cls) -> dict[str, str]:
        """Return each name that a limit of this kind can have, with its title.

        A name that ends in a colon is followed by a subject, which takes the place of `{}` in its
        title: `position:` and `{} position` give `position:USD` and `USD position`.
        """
        return {cls.kind: cls.title}

    @classmethod
    def example(cls) -> str | None:
        """Return a name to give as an example of what `set_limit` can set, if it can set any."""
        return cls.kind

    @classmethod
    def build(cls, setting: Any, owner: Owner) -> list["Limit"]:
        """Return a book's limits of this kind. `setting` is None if the book has none."""
        return [] if setting is None else [cls(cls.kind, setting)]

    @classmethod
    def with_threshold(cls, setting: Any, name: str, threshold: float) -> Any:
        """Return the setting as it is once an operator has set the named limit's threshold."""
        return threshold

    @classmethod
    def check_config(cls, config: BookConfig) -> None:
        """Raise ValueError if a book's settings do not go together."""

    @classmethod
    def normalise_command(cls, command: LimitCommand) -> None:
        """Put a command's limit in its one spelling, or raise Refusal if it cannot apply."""

    @classmethod
    def currency_of(cls, name: str) -> str | None:
        """Return the currency of the named limit's amounts, if that is not the reporting one."""
        return None

    @classmethod
    def open_periods(cls, owner: Owner, results: Mapping[Period, float], opening: date) -> None:
        """Take note of the P&L of the periods that have ended before trading day `opening`."""


class Condition(Limit):
    """A limit on a state of affairs, and not on an amount.

    It says its own level, plays no part in checks, stress tests or hedges, and is shown only when
    it is not ok.
    """

    # For each status: what the page says after the title, and what a terminal says.
    predicates: ClassVar[Mapping[Status, str]]
    sentences: ClassVar[Mapping[Status, str]]

    def level(self, book: BookView) -> float:
        """Return the level that the condition is at now."""
        raise NotImplementedError

    def remedy(self, hedger: Hedger, status: Status) -> list[Order]:
        """Return nothing, since no trade can help."""
        return []

    @classmethod
    def example(cls) -> None:
        """Return None, since a condition has no threshold to set."""
