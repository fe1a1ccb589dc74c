"""Operators' commands: the messages of `limit-commands`."""

from typing import Annotated

from msgspec import Meta, Struct

from streamproc.messages.fields import MAX_NAME_LENGTH
from streamproc.messages.times import Timestamp

_Text = Annotated[str, Meta(min_length=1, max_length=1000)]
_Threshold = Annotated[float, Meta(ge=0, le=1e18)]
_LimitName = Annotated[str, Meta(description="Such as var, loss_day or position:USD")]


class _Command(Struct, kw_only=True, omit_defaults=True):
    id: Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]
    book: str
    by: Annotated[_Text, Meta(description="Who gives it")]
    reason: _Text
    # Without a stamp a command leaves the clock alone, so it is safe amid a feed of past rates.
    ts: Timestamp | None = None


class SetLimit(_Command, tag="set_limit", kw_only=True):
    """Sets a threshold. It wins over the configuration until it is cleared."""

    limit: _LimitName
    threshold: _Threshold


class RaiseLimit(_Command, tag="raise_limit", kw_only=True):
    """Lifts a threshold until a time. Loss limits that are derived from it do not follow."""

    limit: _LimitName
    threshold: _Threshold
    until: Timestamp


class ClearLimit(_Command, tag="clear_limit", kw_only=True):
    """Drops what was set or raised, so that the configuration holds again."""

    limit: _LimitName


class Acknowledge(_Command, tag="acknowledge", kw_only=True):
    """Notes who has seen a warning or breach. It stays in force."""

    limit: _LimitName


class Reset(_Command, tag="reset", kw_only=True):
    """Judges a limit afresh. A loss that is still over its threshold stays in breach."""

    limit: _LimitName


class Halt(_Command, tag="halt", kw_only=True):
    """Stops all trading in a book and those below it."""


class Resume(_Command, tag="resume", kw_only=True):
    """Ends a halt."""


class Accept(_Command, tag="accept", kw_only=True):
    """Vouches for what a doubt is about, and so ends it. A gain in suspense then counts."""

    about: Annotated[str, Meta(min_length=1, max_length=MAX_NAME_LENGTH)]


LimitCommand = SetLimit | RaiseLimit | ClearLimit | Acknowledge | Reset
Command = LimitCommand | Halt | Resume | Accept
