"""The times in messages."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Annotated

from msgspec import Meta

from streamproc.errors import Refusal

MAX_AHEAD_MS = 5 * 60_000

_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_WHOLE_NUMBER = (
    "Since 1970: seconds if it has 10 digits, microseconds if 16, nanoseconds if 19, "
    "and otherwise milliseconds"
)
# The whole numbers that are not milliseconds, with what to multiply and divide them by.
OTHER_UNITS = (
    (range(10**9, 10**10), 1000, 1),
    (range(10**15, 10**16), 1, 1000),
    (range(10**18, 10**19), 1, 1_000_000),
)
# No other unit lies among these.
USUAL_MS = range(10**10, 10**15)

Timestamp = (
    Annotated[int, Meta(ge=0, description=_WHOLE_NUMBER)]
    | Annotated[datetime, Meta(tz=True, description="RFC 3339, with an offset")]
)


def milliseconds(ts: int | datetime) -> int:
    """Return a stamp, as its sender wrote it, in milliseconds since 1970."""
    if not isinstance(ts, int):
        return (ts - _UNIX_EPOCH) // _MILLISECOND
    if not USUAL_MS.start <= ts < USUAL_MS.stop:
        for stamps, times, over in OTHER_UNITS:
            if ts in stamps:
                return ts * times // over
    return ts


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
