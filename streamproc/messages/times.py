"""The times in messages."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Annotated

from msgspec import Meta

from streamproc.errors import Refusal

MAX_AHEAD_MS = 5 * 60_000

_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)

Timestamp = (
    Annotated[int, Meta(ge=0, description="Whole milliseconds since 1970")]
    | Annotated[datetime, Meta(tz=True, description="RFC 3339, with an offset")]
)


def milliseconds(ts: int | datetime) -> int:
    """Return a stamp as milliseconds since 1970."""
    return ts if isinstance(ts, int) else (ts - _UNIX_EPOCH) // _MILLISECOND


@lru_cache(maxsize=64)
def format_time(time_ms: int) -> str:
    """Return a time as RFC 3339 in UTC, with milliseconds only where there are some."""
    moment = _UNIX_EPOCH + time_ms * _MILLISECOND
    return moment.isoformat(timespec="milliseconds" if time_ms % 1000 else "seconds")[:-6] + "Z"


def check_time(ts: int | datetime, arrival_ms: int) -> int:
    """Return a stamp in milliseconds, or refuse it if it cannot be believed."""
    time_ms = milliseconds(ts)
    if time_ms > arrival_ms + MAX_AHEAD_MS:
        detail = f"`ts` {ts} is over five minutes ahead of its arrival at {format_time(arrival_ms)}"
        raise Refusal("future_timestamp", detail)
    if time_ms < 0:
        raise Refusal("malformed", f"`ts` {ts} is before 1970")
    return time_ms


def seconds_warning(time_ms: int) -> str | None:
    """Return a warning if an event time looks like seconds taken for milliseconds.

    Such a stamp is a valid time in 1970, so it cannot be refused.
    """
    if not 10**9 < time_ms < 10**10:
        return None
    return (
        f"Event time is {format_time(time_ms)}. If `ts` is in seconds, send milliseconds and start "
        "afresh: as it is, no history is used and days do not close"
    )
