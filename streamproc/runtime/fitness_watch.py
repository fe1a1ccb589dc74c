"""Checks that the servers are fit for the guarantees: at start, and Redis again now and then."""

import asyncio

from streamproc.runtime.findings import Finding, act_on
from streamproc.runtime.redis.fitness import redis_findings
from streamproc.runtime.redis.store import Store
from streamproc.runtime.tasks import cancelled
from streamproc.runtime.transport import Transport

_LOOK_EVERY_S = 5


async def require_fit(store: Store, transport: Transport) -> list[Finding]:
    """Refuse servers that would lose data or could not work. Log and return the warnings."""
    findings = [*await _of_redis(store, transport), *await transport.findings()]
    act_on(findings)
    return findings


async def watch_redis(store: Store, transport: Transport, known: list[Finding]) -> None:
    """Report each change for the worse in Redis, until cancelled. `known` has been logged.

    Its settings can be changed while it runs, and a failover brings another server. The process
    goes on all the same, since stopping it would end the limits and save nothing.
    """
    failures = transport.failures
    while not cancelled():
        await asyncio.sleep(_LOOK_EVERY_S)
        with failures.tolerating("checking Redis", "outage"):
            findings = await _of_redis(store, transport)
            act_on(each for each in findings if each.severity == "warning" and each not in known)
            known = findings
            if errors := [str(each) for each in findings if each.severity == "error"]:
                failures.note("checking Redis", ". ".join(errors))
            else:
                failures.clear("checking Redis")


async def _of_redis(store: Store, transport: Transport) -> list[Finding]:
    return await redis_findings(store, holds_inputs=not transport.shared)
