"""What `topics create` has been asked for: the usual settings, as the options change them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from streamproc.errors import UsageError
from streamproc.runtime.kafka.topic_settings import SAFE_IN_SYNC, SAFE_REPLICAS, SETTINGS
from streamproc.runtime.topics import Topics

CLUSTERS_DEFAULT = -1  # as a number of replicas, in Kafka's own protocol
_OPTION = re.compile(r"(?:(?P<topic>[^:=]+):)?(?P<key>[a-z][a-z0-9._-]*)(?:=(?P<value>.+))?")
# Beside each topic's own settings, these are set when it has enough replicas, or by --mend.
_SOMETIMES_SET = ("min.insync.replicas", "max.message.bytes", "unclean.leader.election.enable")


@dataclass(frozen=True)
class TopicPlan:
    """The options. `partitions` and `replicas` are None where the user has not chosen.

    `chosen` holds, for each topic's role, the value of each `--set`, and None for each `--omit`.
    """

    partitions: int | None
    replicas: int | None
    chosen: dict[str, dict[str, str | None]]

    @classmethod
    def from_options(
        cls,
        prefix: str,
        partitions: int | None,
        replicas: int | None,
        to_set: Sequence[str],
        to_omit: Sequence[str],
    ) -> "TopicPlan":
        """Read the options. One that names a topic overrules one that is for all topics."""
        if replicas == 0:
            raise UsageError("--replication takes 1 or more, or -1 for the cluster's default")
        options = [_parse("--omit", each) for each in to_omit]
        options += [_parse("--set", each) for each in to_set]
        chosen: dict[str, dict[str, str | None]] = {role: {} for role in Topics._fields}
        for topic, key, value in sorted(options, key=lambda option: bool(option[0])):
            roles = [_role_of(topic, prefix)] if topic else list(Topics._fields)
            usual = {name for role in roles for name in SETTINGS[role]}.union(_SOMETIMES_SET)
            if value is None and key not in usual:
                raise UsageError(f"--omit takes one of {', '.join(sorted(usual))}, not {key}")
            for role in roles:
                chosen[role][key] = value
        for role, name in Topics()._asdict().items():
            if role != "snapshots" and "compact" in (chosen[role].get("cleanup.policy") or ""):
                raise UsageError(f"{name} must not be compacted: it would lose messages")
        return cls(partitions, replicas, chosen)

    def settings(self, role: str, replicas: int) -> dict[str, str]:
        """Return the settings of a new topic."""
        durable = {"min.insync.replicas": str(SAFE_IN_SYNC)} if replicas >= SAFE_REPLICAS else {}
        return self.overrule(role, SETTINGS[role] | durable)

    def overrule(self, role: str, settings: dict[str, str]) -> dict[str, str]:
        """Return `settings` with what was set, and without what was omitted."""
        merged = {**settings, **self.chosen[role]}
        return {key: value for key, value in merged.items() if value is not None}


def _parse(flag: str, option: str) -> tuple[str | None, str, str | None]:
    match, has_value = _OPTION.fullmatch(option), flag == "--set"
    if not match or bool(match["value"]) != has_value:
        form = "[TOPIC:]KEY=VALUE" if has_value else "[TOPIC:]KEY"
        raise UsageError(f"{flag} takes {form}, not {option!r}")
    return match["topic"], match["key"], match["value"]


def _role_of(topic: str, prefix: str) -> str:
    for role, name in Topics()._asdict().items():
        if topic in (name, prefix + name):
            return role
    raise UsageError(f"there is no topic {topic!r}. The topics are {', '.join(Topics())}")
