"""Checks that a Redis is as the guarantees assume. docs/redis.md gives the reason for each."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from redis.exceptions import ResponseError

from streamproc.errors import one_line
from streamproc.runtime.findings import Finding
from streamproc.runtime.redis.rights import denied_rights
from streamproc.runtime.redis.sentinels import Sentinels
from streamproc.runtime.redis.store import Store
from streamproc.runtime.redis.urls import name_address

# It brought exclusive ranges of a stream, and trimming a stream by id.
_OLDEST_VERSION = (6, 2)
_LEAST_SENTINELS = 3

# What Redis says of itself, under the names that INFO and CONFIG use.
Facts = dict[str, Any]


async def redis_findings(store: Store, *, holds_inputs: bool) -> list[Finding]:
    """Return what is wrong with a store's Redis. Nothing is written to it.

    It `holds_inputs` for `serve`, which has no topics to rebuild lost state from.
    """
    facts = await _facts(store)
    if unusable := list(_unusable(facts)):
        return unusable
    findings = [*_eviction(facts), *_persistence(facts, holds_inputs=holds_inputs)]
    findings += await _rights(store, holds_inputs=holds_inputs)
    if holds_inputs:
        findings += _failover_of_inputs(store, facts)
    elif store.sentinels:
        findings += [*_replicas(facts), *_sentinels(store.sentinels)]
    return [*findings, *_unchecked(facts, holds_inputs=holds_inputs)]


async def _facts(store: Store) -> Facts:
    """Ask in every way. A hosted server may refuse any, and `_unchecked` says what that hides."""
    facts: Facts = {}
    with suppress(ResponseError):
        reply = await store.redis.execute_command("HELLO", 2)
        hello = dict(zip(reply[::2], reply[1::2], strict=True))
        names = {"redis_version": b"version", "redis_mode": b"mode", "role": b"role"}
        facts |= {name: hello[said].decode() for name, said in names.items() if said in hello}
    with suppress(ResponseError):
        facts |= await store.redis.info()
    facts.setdefault("redis_mode", facts.get("server_mode"))  # Valkey's name for it
    if facts["redis_mode"] == "cluster":
        with suppress(ResponseError):
            facts |= await store.redis.cluster("INFO")
    for name in ("appendfsync", "no-appendfsync-on-rewrite", "min-replicas-to-write"):
        with suppress(ResponseError):
            facts |= await store.redis.config_get(name)
    return facts


def _unusable(facts: Facts) -> Iterator[Finding]:
    version = str(facts.get("redis_version", ""))
    if version and tuple(map(int, re.findall(r"[0-9]+", version))) < _OLDEST_VERSION:
        problem = f"Redis is version {version}, and streamproc needs 6.2 or later"
        yield Finding("error", problem, "Upgrade it")
    mode = facts["redis_mode"]
    if mode == "sentinel":
        remedy = "Give --redis redis+sentinel://HOST:PORT,HOST:PORT/NAME"
        yield Finding("error", "The Redis URL leads to a sentinel, which holds no data", remedy)
    elif mode == "cluster" and not _has_every_key(facts):
        problem = "Redis is in Cluster mode, and streamproc does not follow keys between its nodes"
        yield Finding("error", problem, "Use a Redis with cluster-enabled no")
    elif facts.get("role") in ("slave", "replica"):
        remedy = "Give the address of the primary, or a redis+sentinel:// URL"
        yield Finding("error", "Redis is a replica, which cannot keep the state", remedy)


def _has_every_key(facts: Facts) -> bool:
    """Return whether a Cluster is one primary with all of the slots, which works as any Redis."""
    return (facts.get("cluster_size"), facts.get("cluster_slots_assigned")) == ("1", "16384")


def _eviction(facts: Facts) -> Iterator[Finding]:
    policy = facts.get("maxmemory_policy", "")
    remedy = f"Set maxmemory-policy noeviction, not {policy}"
    # A `volatile` policy takes only keys that expire, and of ours only the charts do.
    if policy.startswith("allkeys") and facts.get("maxmemory") == 0:
        yield Finding("warning", "Redis may evict the state once it is given a maxmemory", remedy)
    elif policy.startswith("allkeys"):
        problem = "Redis may evict the state, or records that have not been read, when it is full"
        yield Finding("error", problem, remedy)


def _persistence(facts: Facts, *, holds_inputs: bool) -> Iterator[Finding]:
    if facts.get("aof_enabled") == 0:
        lost = "acknowledged events" if holds_inputs else "state"
        problem = f"Redis does not persist each write to disk, and a restart will lose {lost}"
        yield Finding("warning", problem, "Set appendonly yes")
    elif holds_inputs and (
        facts.get("appendfsync", "always") != "always"
        or facts.get("no-appendfsync-on-rewrite") == "yes"
    ):
        yield Finding(
            "warning",
            "Redis answers before a write is on disk, so a loss of power can lose acknowledged "
            "events",
            "Set appendfsync always and no-appendfsync-on-rewrite no",
        )


async def _rights(store: Store, *, holds_inputs: bool) -> list[Finding]:
    try:
        vital, others = await denied_rights(store, holds_inputs=holds_inputs)
    except ResponseError as error:
        problem = f"The Redis user's rights could not be checked: {one_line(error)}"
        return [Finding("warning", problem, "Allow it +multi and +exec, which an export needs too")]
    findings = []
    if vital:
        problem = "The Redis user lacks rights without which streamproc cannot work"
        findings.append(Finding("error", problem, f"Allow it {' '.join(vital)}"))
    if others:
        problem = "The Redis user lacks rights that webhooks, routes or `state` commands use"
        findings.append(Finding("warning", problem, f"Allow it {' '.join(others)}"))
    return findings


def _failover_of_inputs(store: Store, facts: Facts) -> Iterator[Finding]:
    loss = "a failover can lose events that serve has acknowledged, since they are only in Redis"
    if store.sentinels:
        remedy = "Give serve one Redis, or run workers on Kafka"
        yield Finding("error", f"Redis is run by Sentinel, and {loss}", remedy)
    elif facts.get("connected_slaves"):
        remedy = "Let no replica take over by itself, or run workers on Kafka"
        yield Finding("warning", f"Redis has a replica, and {loss}", remedy)


def _replicas(facts: Facts) -> Iterator[Finding]:
    replicas, needed = facts.get("connected_slaves"), facts.get("min-replicas-to-write")
    if replicas is None:
        return
    if needed and replicas < int(needed):
        problem = f"Redis takes no writes: it has {replicas} of the {needed} replicas that it needs"
        yield Finding("warning", problem, "Start a replica, or lower min-replicas-to-write")
    elif not replicas:
        problem = "The Redis primary has no replica, so the sentinels cannot replace it"
        yield Finding("warning", problem, "Start a replica")
    elif needed == "0" and replicas > 1:  # with one replica, the setting would undo the failover
        problem = (
            "A Redis primary that is cut off from its replicas would take writes and lose them"
        )
        yield Finding("warning", problem, "Set min-replicas-to-write 1 on every server")


def _sentinels(sentinels: Sentinels) -> list[Finding]:
    findings = [
        Finding("warning", f"The sentinel {name_address(each)} gives no answer: {why}", "Mend it")
        for each, why in sentinels.silent.items()
    ]
    if len(sentinels.addresses) < _LEAST_SENTINELS:
        findings.append(
            Finding(
                "warning",
                "The Redis URL names fewer than three sentinels, so a failover could go unseen",
                "Run three or more, on separate machines, and name them all",
            )
        )
    return findings


def _unchecked(facts: Facts, *, holds_inputs: bool) -> Iterator[Finding]:
    assumed = {
        "redis_version": "version 6.2 or later",
        "maxmemory_policy": "maxmemory-policy noeviction",
        "aof_enabled": "appendonly yes",
    }
    if holds_inputs:
        assumed["appendfsync"] = "appendfsync always"
    if unknown := [words for name, words in assumed.items() if name not in facts]:
        yield Finding(
            "warning",
            "Redis does not answer INFO or CONFIG GET in full, so it could not be checked",
            f"Make sure that it has {', '.join(unknown)}",
        )
