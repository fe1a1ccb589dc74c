"""The `historical` method."""

from streamproc.var.tail_method import TailMethod


class Historical(TailMethod):
    """Replays past days on today's exposures, each day as likely as any other."""

    name = "historical"
