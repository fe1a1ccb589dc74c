"""Asks Kafka whether this user may do all that a worker does, without doing any of it."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from confluent_kafka import KafkaError, TopicCollection

from streamproc.runtime.failures import KafkaFailure
from streamproc.runtime.findings import Finding
from streamproc.runtime.kafka.admin import Admin
from streamproc.runtime.kafka.complaints import words_of

_REFUSALS = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.GROUP_AUTHORIZATION_FAILED)
_NO_COORDINATOR = (
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
    KafkaError.NOT_COORDINATOR,
)
_COORDINATOR_WAIT_S = 10
# What cannot be done without each right on a topic or a group, by Kafka's names for them.
_NEEDED_FOR = {
    ("topic", "Describe"): "no worker can start",
    ("topic", "Read"): "workers cannot read their inputs",
    ("topic", "Write"): "workers cannot take events or publish records",
    ("topic", "DescribeConfigs"): "settings that lose data would go unnoticed",
    ("group", "Describe"): "workers cannot share out the partitions or read their checkpoints",
    ("group", "Read"): "workers cannot share out the partitions or keep their checkpoints",
}


async def rights_findings(admin: Admin) -> list[Finding]:
    """Return the rights that are missing. Topics or groups that lack the same one share a finding.

    Kafka lists what the user may do with whatever it describes.
    """
    kafka, topics = admin.kafka, admin.kafka.topics
    names, groups = TopicCollection(list(topics)), [kafka.group, kafka.progress_group]
    of_topics = await admin.ask_each(
        lambda client, timeout_s: client.describe_topics(
            names, include_authorized_operations=True, request_timeout=timeout_s
        )
    )
    of_groups = await _describe_groups(admin, groups)
    inputs = (topics.ticks, topics.changes, topics.commands)
    of_any_topic = ["Write", "DescribeConfigs"]
    needed = {name: ["Read", *of_any_topic] if name in inputs else of_any_topic for name in topics}
    return [
        *_judge("topic", needed, of_topics),
        *_judge("group", {name: ["Read"] for name in groups}, of_groups),
    ]


async def _describe_groups(admin: Admin, groups: list[str]) -> dict[str, Any]:
    """Wait for the broker that keeps the groups. A new cluster chooses it when first asked."""
    give_up_s = time.monotonic() + _COORDINATOR_WAIT_S
    while True:
        outcomes = await admin.ask_each(
            lambda client, timeout_s: client.describe_consumer_groups(
                groups, include_authorized_operations=True, request_timeout=timeout_s
            )
        )
        errors = (each for each in outcomes.values() if isinstance(each, KafkaError))
        waiting = next((error for error in errors if error.code() in _NO_COORDINATOR), None)
        if waiting is None:
            return outcomes
        if time.monotonic() > give_up_s:
            raise KafkaFailure(f"describing the groups: {words_of(waiting)}")
        await asyncio.sleep(0.2)


def _judge(
    kind: str, needed: Mapping[str, list[str]], described: Mapping[str, Any]
) -> Iterator[Finding]:
    lacking: dict[str, list[str]] = defaultdict(list)
    untold = []
    for name, rights in needed.items():
        outcome = described[name]
        if not isinstance(outcome, KafkaError):
            held = {each.name.replace("_", "") for each in outcome.authorized_operations or ()}
            if not held:  # whoever has been answered holds Describe at least
                untold.append(name)
            for right in rights:
                if held and not held & {right.upper(), "ALL"}:
                    lacking[right].append(name)
        elif outcome.code() in _REFUSALS:
            lacking["Describe"].append(name)
        elif outcome.code() < 0 and outcome.code() != KafkaError._UNSUPPORTED_FEATURE:
            raise KafkaFailure(f"describing the {kind} {name}: {words_of(outcome)}")
        else:
            untold.append(name)
    for right, names in lacking.items():
        yield _missing(kind, right, names)
    if untold:
        yield Finding(
            "warning",
            f"Kafka does not say what this user may do with {_list(kind, untold)}",
            "Run this again once they exist, or compare the rights with those in docs/security.md",
        )


def _missing(kind: str, right: str, names: list[str]) -> Finding:
    resources = " ".join(f"--{kind} {name}" for name in names)
    return Finding(
        "warning" if right == "DescribeConfigs" else "error",
        f"This user lacks the right {right} on {_list(kind, names)}, so {_NEEDED_FOR[kind, right]}",
        "Remove any rule that denies it, and grant it: `kafka-acls.sh --bootstrap-server HOST:PORT "
        f"--add --allow-principal User:NAME --operation {right} {resources}`",
    )


def _list(kind: str, names: list[str]) -> str:
    return f"the {kind}{'s' if len(names) > 1 else ''} {', '.join(names)}"
