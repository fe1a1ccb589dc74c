"""Operators' commands as docs/risk-officers.md words them. Nothing from streamproc."""

from tests.support.plain_limits import Override


def is_malformed(command):
    """A session's limit is a share of the day's, so it can be raised but not set."""
    return command["type"] == "set_limit" and command["limit"] == "loss_session"


def can_be_carried_out(command, limits, threshold, now, doubts):
    """`threshold` is that of the limit that the command names, or None if there is no such."""
    limit = command.get("limit")
    match command["type"]:
        case "raise_limit":
            if threshold is None or command["until"] <= now:
                return False
            # A raise replaces an earlier one, even if it is lower.
            return command["threshold"] > threshold or limit in limits.raised
        case "clear_limit":
            return limit in limits.set or limit in limits.raised
        case "acknowledge" | "reset":
            return limits.status(limit) != "ok"
        case "resume":
            return limits.halted
        case "accept":
            return any(about == command["about"] for _, about in doubts)
    # Not in the docs: a halt is carried out even if the book is halted already.
    return True


def carry_out(command, limits):
    limit, operator = command.get("limit"), command["by"]
    match command["type"]:
        case "set_limit":
            limits.set_or_clear(limit, Override(command["threshold"], operator))
        case "clear_limit":
            limits.set_or_clear(limit, None)
        case "raise_limit":
            limits.raised[limit] = Override(command["threshold"], operator, command["until"])
        case "acknowledge":
            limits.acknowledged_by[limit] = operator
        case "halt":
            limits.halted = True
        case "resume":
            limits.halted = False
