"""The periods over which P&L is counted."""

from datetime import date
from typing import Literal

# Only a book that splits its day into daytime and night has a session.
Period = Literal["year", "half_year", "month", "week", "day", "session"]
# The periods that every book has, longest first.
PERIODS: tuple[Period, ...] = ("year", "half_year", "month", "week", "day")


def periods_ending(day: date, next_day: date) -> list[Period]:
    """Return the periods that end between two trading days, longest first."""
    before, after = _periods_holding(day), _periods_holding(next_day)
    return [period for period in PERIODS if before[period] != after[period]]


def _periods_holding(day: date) -> dict[Period, object]:
    monday = day.toordinal() - day.weekday()
    return {
        "year": day.year,
        "half_year": (day.year, day.month > 6),
        "month": (day.year, day.month),
        "week": monday,
        "day": day,
    }
