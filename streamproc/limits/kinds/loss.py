"""The `loss_PERIOD` limits, from a year's down to a session's."""

from collections.abc import Mapping
from datetime import date

from msgspec.structs import replace

from streamproc.books.periods import PERIODS, Period
from streamproc.config import BookConfig
from streamproc.errors import Refusal
from streamproc.limits.cascade import Cascade, LossSettings
from streamproc.limits.limit import Hedger, Limit, Order, Owner
from streamproc.limits.view import BookView
from streamproc.messages.commands import LimitCommand, SetLimit
from streamproc.messages.records import Status
from streamproc.screen.guard import Guard, Interval

_PREFIX = "loss_"
_NONE_GIVEN = LossSettings()


class LossLimit(Limit):
    """A ceiling on what a book may lose in a period. The thresholds come from its `Cascade`."""

    kind = "loss"
    setting = LossSettings
    state_on_breach = "close_only"
    latches = True
    names_in_cascade = tuple(_PREFIX + period for period in PERIODS)
    memory = Cascade

    period: Period

    def __init__(self, period: Period, cascade: Cascade) -> None:
        super().__init__(self.name_for(period), 0.0)
        self.period = period
        self._cascade = cascade

    def read(self, book: BookView) -> float:
        """Return the period's loss so far, or 0 for a profit."""
        return max(0.0, book.opening_value(self.period) - book.value)

    def threshold(self, book: BookView) -> float:
        """Return the period's threshold in the cascade."""
        return self._cascade.thresholds[self.period]

    def guard(self, book: BookView, allowed: Interval) -> Guard:
        """Return a range for the book's value."""
        opening = book.opening_value(self.period)
        least_loss, most_loss = allowed
        return Guard(value=(opening - most_loss, opening - least_loss))

    def remedy(self, hedger: Hedger, status: Status) -> list[Order]:
        """Return the trades that close the book, after a breach. No trade can undo a loss."""
        return hedger.closing() if status == "breach" else []

    def lowest_value(self, book: BookView, threshold: float) -> float:
        """Return the book's value once it has lost the whole threshold."""
        return book.opening_value(self.period) - threshold

    @staticmethod
    def name_for(period: Period) -> str:
        """Return the name of a period's limit."""
        return _PREFIX + period

    @classmethod
    def titles(cls) -> dict[str, str]:
        """Return a name for each period, such as `loss_half_year` for `Half-year loss`."""
        periods: list[Period] = [*PERIODS, "session"]
        return {
            cls.name_for(period): f"{period.replace('_', '-').capitalize()} loss"
            for period in periods
        }

    @classmethod
    def example(cls) -> str:
        """Return the day's limit."""
        return cls.name_for("day")

    @classmethod
    def build(cls, setting: LossSettings | None, owner: Owner) -> list[Limit]:
        """Bring the book's cascade up to the setting, and return its limits, the shortest first."""
        cascade: Cascade = owner.memory_of(cls)
        cascade.configure(setting or _NONE_GIVEN)
        limits: list[Limit] = [cls(period, cascade) for period in cascade.thresholds]
        if owner.config.day_night:
            limits.append(SessionLimit(cascade, owner))
        return limits[::-1]

    @classmethod
    def with_threshold(
        cls, setting: LossSettings | None, name: str, threshold: float
    ) -> LossSettings:
        """Return the setting with one period's threshold given."""
        return replace(setting or _NONE_GIVEN, **{name.removeprefix(_PREFIX): threshold})

    @classmethod
    def check_config(cls, config: BookConfig) -> None:
        """Raise ValueError for sessions with no loss limit to share between them."""
        if config.day_night and not has_loss_limit(config):
            raise ValueError("day_night shares out the day's loss limit: give a `loss`")

    @classmethod
    def normalise_command(cls, command: LimitCommand) -> None:
        """Refuse to set the session's limit, which is a share of the day's."""
        if isinstance(command, SetLimit) and command.limit == cls.name_for("session"):
            detail = "`limit` loss_session follows loss_day: set that, or raise this"
            raise Refusal("malformed", detail)

    @classmethod
    def open_periods(cls, owner: Owner, results: Mapping[Period, float], opening: date) -> None:
        """Carry the results of the periods that have ended into the next ones' thresholds."""
        cascade: Cascade = owner.memory_of(cls)
        cascade.open_periods(results, opening)


class SessionLimit(LossLimit):
    """The daytime's or the night's share of the day's loss limit."""

    # A book with sessions takes its VaR over the session, which the day's close replaces.
    is_for_today_only = True

    def __init__(self, cascade: Cascade, owner: Owner) -> None:
        super().__init__("session", cascade)
        self._owner = owner

    def threshold(self, book: BookView) -> float:
        """Return the open session's share of the day's threshold."""
        daytime_share = self._owner.config.daytime_share
        share = daytime_share if self._owner.is_daytime else 1 - daytime_share
        return self._cascade.thresholds["day"] * share


def has_loss_limit(config: BookConfig) -> bool:
    """Return whether a book's settings give any period a loss limit."""
    return bool(config.limits.get(LossLimit.kind, _NONE_GIVEN) != _NONE_GIVEN)
