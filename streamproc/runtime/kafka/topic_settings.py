"""The settings that each topic is made with, by its role."""

from streamproc.config import DAY_MS

# A broker's own default may be to compact, so every topic says how it is cleaned.
_LOG = {"cleanup.policy": "delete", "retention.bytes": "-1"}
# An input's timestamp is its arrival, so it must be the broker's and not the producer's.
_INPUT = _LOG | {"message.timestamp.type": "LogAppendTime"}
_FOREVER = {"retention.ms": "-1"}
SETTINGS: dict[str, dict[str, str]] = {
    "ticks": _INPUT | {"retention.ms": str(35 * DAY_MS)},
    # Balances can be rebuilt only from every change that was ever made.
    "changes": _INPUT | _FOREVER,
    "commands": _INPUT | _FOREVER,
    "breaches": _LOG | {"retention.ms": str(400 * DAY_MS)},
    "snapshots": {"cleanup.policy": "compact", "segment.ms": "3600000"},
    "dead_letters": _LOG | {"retention.ms": str(35 * DAY_MS)},
}
SINGLE_PARTITION = ("ticks", "dead_letters")
DEFAULT_PARTITIONS = 4
# With three copies, of which two must have each write, any one broker can be lost.
SAFE_REPLICAS = 3
SAFE_IN_SYNC = 2
