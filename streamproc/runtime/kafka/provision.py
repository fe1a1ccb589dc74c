"""Makes the topics that are missing, and compares those that exist with what was asked for."""

import asyncio
import logging
import re
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal

from confluent_kafka import KafkaError
from confluent_kafka.admin import (
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewTopic,
    ResourceType,
)

from streamproc.errors import ServiceError
from streamproc.runtime.findings import Finding
from streamproc.runtime.kafka.admin import Admin, Topic, connect_admin
from streamproc.runtime.kafka.cluster import Kafka
from streamproc.runtime.kafka.complaints import words_of
from streamproc.runtime.kafka.topic_fitness import Settings, flaws_of, judge_topics, read_settings
from streamproc.runtime.kafka.topic_plan import TopicPlan
from streamproc.runtime.kafka.topic_settings import (
    DEFAULT_PARTITIONS,
    SAFE_REPLICAS,
    SETTINGS,
    SINGLE_PARTITION,
)

log = logging.getLogger(__name__)

# A book's commands must land on the partition of its changes.
_SHARDED = ("changes", "commands")
_TIMESTAMPS = "message.timestamp.type"
# Unlike the list of brokers that Kafka gives a client, this count includes those that are down.
_REGISTERED = re.compile(r"only (\d+) broker\(s\) are registered")
_LOOKS, _LOOK_EVERY_S = 50, 0.1  # a broker learns of a change a moment after it is made


async def provide_topics(
    kafka: Kafka, plan: TopicPlan, tell: Callable[[str, str], None], *, mend: bool = False
) -> list[Finding]:
    """Make the missing topics, and return what is still wrong with any topic.

    `tell` is given what became of each topic, and its name. With `mend`, the settings of the topics
    that exist are put right too.
    """
    async with connect_admin(kafka) as admin:
        existing = await admin.describe(kafka.topics)
        created = await _create_missing(admin, plan, existing)
        mended = await _mend(admin, plan, existing) if mend else {}
        for name in kafka.topics:
            tell("created" if name in created else "mended" if name in mended else "exists", name)
        described, settings = await _look_again(admin, mended)
    findings: list[Finding] = []
    for role, name in kafka.topics._asdict().items():
        if name in described:
            findings += _layout_differences(kafka, plan, role, described[name])
            findings += _setting_differences(plan, role, name, settings[name])
    return findings + judge_topics(kafka, described, settings)


async def _create_missing(admin: Admin, plan: TopicPlan, existing: Mapping[str, Topic]) -> set[str]:
    """Return the names of the topics that it has made. Raise ServiceError if one is refused."""
    replicas = plan.replicas or SAFE_REPLICAS
    wanted = _new_topics(admin.kafka, plan, existing, replicas)
    errors = await _create(admin, wanted)
    if plan.replicas is None and (size := await _size_if_small(admin, errors)):
        wanted = [
            new for new in _new_topics(admin.kafka, plan, existing, size) if new.topic in errors
        ]
        errors = await _create(admin, wanted)
    for new in wanted:
        if new.topic in errors and errors[new.topic].code() != KafkaError.TOPIC_ALREADY_EXISTS:
            raise _refusal("create", new.topic, errors[new.topic], new.config)
    return set(admin.kafka.topics).difference(existing, errors)


def _new_topics(
    kafka: Kafka, plan: TopicPlan, existing: Mapping[str, Topic], replicas: int
) -> list[NewTopic]:
    names = kafka.topics._asdict()
    made = [existing[names[role]].partitions for role in _SHARDED if names[role] in existing]
    shards = made[0] if made else plan.partitions or DEFAULT_PARTITIONS

    def partitions(role: str) -> int:
        if role in SINGLE_PARTITION:
            return 1
        return shards if role in _SHARDED else plan.partitions or shards

    return [
        NewTopic(name, partitions(role), replicas, config=plan.settings(role, replicas))
        for role, name in names.items()
        if name not in existing
    ]


async def _create(admin: Admin, wanted: list[NewTopic]) -> dict[str, KafkaError]:
    """Return the error of each topic that was not made."""
    if not wanted:
        return {}
    outcomes = await admin.ask_each(
        lambda client, timeout_s: client.create_topics(wanted, request_timeout=timeout_s)
    )
    return {name: error for name, error in outcomes.items() if error is not None}


async def _size_if_small(admin: Admin, errors: Mapping[str, KafkaError]) -> int | None:
    """Return the cluster's size, if it has refused topics because it is meant to be that small."""
    for error in errors.values():
        if error.code() == KafkaError.INVALID_REPLICATION_FACTOR:
            registered = _REGISTERED.search(error.str())
            size = int(registered[1]) if registered else await _replicas_of_offsets(admin)
            return size if size and size < SAFE_REPLICAS else None
    return None


async def _replicas_of_offsets(admin: Admin) -> int | None:
    """Return how many copies the cluster keeps of groups' offsets, if it will say.

    A cluster on ZooKeeper counts only the brokers that are up, so this is what tells its size.
    """
    described = await admin.ask(
        "describing the",
        lambda client, timeout_s: {"cluster": client.describe_cluster(request_timeout=timeout_s)},
    )
    broker = ConfigResource(ResourceType.BROKER, str(described["cluster"].nodes[0].id))
    outcomes = await admin.ask_each(
        lambda client, timeout_s: client.describe_configs([broker], request_timeout=timeout_s)
    )
    if isinstance(outcomes[broker], KafkaError):
        return None
    entry = outcomes[broker].get("offsets.topic.replication.factor")
    return int(entry.value) if entry and entry.value else None


async def _mend(
    admin: Admin, plan: TopicPlan, existing: Mapping[str, Topic]
) -> dict[str, Settings]:
    """Put right what a setting can. Return the settings that were changed, for each topic."""
    settings, mended = await read_settings(admin, existing), {}
    for role, name in admin.kafka.topics._asdict().items():
        if name not in existing:
            continue
        present = settings[name]
        if isinstance(present, KafkaError):
            raise ServiceError(
                f"cannot mend {name}, since Kafka does not tell its settings: {words_of(present)}"
            )
        flaws = flaws_of(role, existing[name], present)
        wanted = plan.overrule(role, dict(pair for flaw in flaws for pair in flaw.mend))
        if changes := _lacking(wanted, present):
            await _alter(admin, name, changes)
            mended[name] = changes
            log.info("Set %s on %s", ", ".join(map("=".join, changes.items())), name)
        for flaw in flaws:
            if flaw.advice and any(key in changes for key, _ in flaw.mend):
                log.warning("%s was compacted until now. %s", name, flaw.advice)
    return dict(mended)


async def _alter(admin: Admin, name: str, changes: Settings) -> None:
    entries = [
        ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET)
        for key, value in changes.items()
    ]
    topic = ConfigResource(ResourceType.TOPIC, name, incremental_configs=entries)
    outcomes = await admin.ask_each(
        lambda client, timeout_s: client.incremental_alter_configs(
            [topic], request_timeout=timeout_s
        )
    )
    if isinstance(outcomes[topic], KafkaError):
        raise _refusal("mend", name, outcomes[topic], changes)


def _refusal(verb: str, name: str, error: KafkaError, settings: Settings) -> ServiceError:
    """Return Kafka's refusal, with the option that gets past it."""
    words, code = words_of(error), error.code()
    refused = f"Kafka refused to {verb} {name}: {words}"
    if code in (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.CLUSTER_AUTHORIZATION_FAILED):
        right = "Create" if verb == "create" else "AlterConfigs"
        return ServiceError(f"{refused}. Give the user the right {right} on the topic")
    if code < 0:  # librdkafka's own: no broker has answered
        return ServiceError(f"cannot {verb} {name}: {words}")
    named = [key for key in settings if key in words]
    if not named and "replication" in words.lower():
        return ServiceError(
            f"{refused}. Start any broker that is down, or choose the number of copies with "
            "--replication, where -1 leaves it to the cluster"
        )
    if not named and "partition" in words.lower():
        return ServiceError(f"{refused}. Choose another number with --partitions")
    key = named[0] if len(named) == 1 else "KEY"
    sent = "" if named else f". It was given {', '.join(map('='.join, settings.items())) or 'none'}"
    return ServiceError(
        f"{refused}{sent}. Leave a setting out with `--omit {key}`, or change it with "
        f"`--set {name}:{key}=VALUE`"
    )


async def _look_again(
    admin: Admin, mended: Mapping[str, Settings]
) -> tuple[dict[str, Topic], dict[str, Settings | KafkaError]]:
    """Return the topics and their settings, once the brokers know of what has just been done."""

    def is_known(name: str) -> bool:
        present = settings.get(name)
        if isinstance(present, KafkaError):
            return present.code() != KafkaError.UNKNOWN_TOPIC_OR_PART
        return present is not None and not _lacking(mended.get(name, {}), present)

    for _ in range(_LOOKS):
        described = await admin.describe(admin.kafka.topics)
        settings = await read_settings(admin, described)
        if all(map(is_known, admin.kafka.topics)):
            break
        await asyncio.sleep(_LOOK_EVERY_S)
    return described, settings


def _layout_differences(
    kafka: Kafka, plan: TopicPlan, role: str, topic: Topic
) -> Iterator[Finding]:
    """Yield where a topic falls short of the options. To have more than was asked is no fault."""
    name = getattr(kafka.topics, role)
    if role == "changes" and plan.partitions and topic.partitions != plan.partitions:
        problem = f"--partitions is {plan.partitions}, but {name} has {topic.partitions}"
        if topic.partitions > plan.partitions:
            yield Finding("warning", problem, "It is left as it is")
        else:
            yield Finding(
                "error",
                f"{problem}, which is the most workers that can share the books",
                f"Run `kafka-topics.sh --bootstrap-server {kafka.servers} --alter --topic {name} "
                f"--partitions {plan.partitions}`, and the same for {kafka.topics.commands}. If "
                'there is state, see "Changing the number of partitions" in docs/guarantees.md',
            )
    if plan.replicas and topic.replicas < plan.replicas:
        problem = f"--replication is {plan.replicas}, but {name} has {topic.replicas}"
        yield Finding("error", problem, "Add replicas with kafka-reassign-partitions.sh")


def _setting_differences(
    plan: TopicPlan, role: str, name: str, present: Settings | KafkaError
) -> Iterator[Finding]:
    """Yield each `--set` that a topic does not have, and the mark of an input made by accident.

    Any other difference, such as a shorter retention, may be an operator's choice, so only warns.
    """
    if isinstance(present, KafkaError):
        return
    required = {key: value for key, value in SETTINGS[role].items() if key == _TIMESTAMPS}
    for key, value in _lacking(plan.overrule(role, required), present).items():
        if key in present:
            leave = "" if key in plan.chosen[role] else f", or --omit {key} to leave it"
            yield Finding(
                "error",
                f"{name} has {key}={present[key]}, not {value}",
                f"Add --mend to change it{leave}",
            )


def _lacking(wanted: Settings, present: Settings) -> dict[str, str]:
    """Return those of the `wanted` settings that are not `present`."""

    def plain(value: str) -> Decimal | str:
        """Kafka gives back 0 as 0.0, and TRUE as true."""
        is_number = re.fullmatch(r"-?\d+(\.\d+)?", value)
        return Decimal(value) if is_number else value.lower().replace(" ", "")

    return {key: new for key, new in wanted.items() if plain(present.get(key, "")) != plain(new)}
