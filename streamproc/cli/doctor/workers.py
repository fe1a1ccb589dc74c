"""The checks of running processes: who owns each partition, and whether they reach each other.

Only the URLs that workers have advertised are called, and the one that the user gives.
"""

import asyncio
import time
from collections import defaultdict
from typing import NamedTuple, TypeVar

import aiohttp
import msgspec
from yarl import URL

from streamproc.cli.doctor.report import Check, counted, name_partitions
from streamproc.cli.secrets import without_secrets
from streamproc.errors import DECODE_ERRORS, UsageError
from streamproc.inputs.environment import tokens_for
from streamproc.messages.overview import PartitionHealth
from streamproc.runtime.ownership import MISDIRECTED, Owner, read_owner
from streamproc.runtime.redis.store import Store
from streamproc.web.owners import why_unreachable

Reply = TypeVar("Reply")

# An owner commits once a second, even when it is idle.
_COMMITS_WITHIN_S = 4
_LOOK_EVERY_S = 0.2
# A worker lists a failure once it has lasted for two seconds.
_LASTING_S = 2.2
# Longer than a worker waits for another.
_TIMEOUT = aiohttp.ClientTimeout(total=8)
_ASKING = "Trouble while asking another worker: "
_OWN_URL = "Give each worker an --advertise URL of its own, at which the others can reach it"


class Owners(NamedTuple):
    """The last owners of the shards, by whether they are still committing."""

    live: list[Owner]
    stopped: list[Owner]


class _Readiness(msgspec.Struct):
    status: str
    failures: list[str] = []


class _Partitions(msgspec.Struct):
    partitions: list[PartitionHealth]


class _NoReply(Exception):
    """A URL has not answered as a worker does. `status` is None if it has not answered at all."""

    def __init__(self, cause: str, status: int | None = None) -> None:
        super().__init__(cause)
        self.status = status


async def check_owners(check: Check, store: Store, shards: int) -> Owners:
    """See that each shard has an owner that is committing. A stopped one stays named in Redis."""
    quiet = {index: await store.commit_number(index) for index in range(shards)}
    give_up_s = time.monotonic() + _COMMITS_WITHIN_S
    while quiet and time.monotonic() < give_up_s:
        await asyncio.sleep(_LOOK_EVERY_S)
        for index, number in list(quiet.items()):
            if await store.commit_number(index) != number:
                del quiet[index]
    claimed = [owner for index in range(shards) if (owner := await read_owner(store, index))]
    live = [owner for owner in claimed if owner.shard not in quiet]
    if len(quiet) == shards:
        check.warn(
            f"Nothing has committed for {_COMMITS_WITHIN_S} s, so no limit is being enforced",
            "Start serve or the workers. If they are running, read their logs",
        )
    elif quiet:
        check.error(
            f"No worker is committing {name_partitions(list(quiet))}, so the limits of the books "
            "there are not being enforced",
            "A dead worker's partitions move within seconds, so run this again. If it lasts, read "
            "the workers' logs",
        )
    check.summary = "; ".join(
        f"{_address(owned)} has {name_partitions([owner.shard for owner in owned])}"
        for owned in _by_url(live).values()
    )
    return Owners(live, [owner for owner in claimed if owner.shard in quiet])


async def check_readiness(check: Check, owners: Owners, given: str | None) -> None:
    """Ask each process whether it is ready, and what keeps failing in it."""
    running = _addresses(owners.live, given)
    ready = 0
    async with aiohttp.ClientSession(timeout=_TIMEOUT) as session:
        # An owner that has stopped committing may be running yet, and able to say why.
        addresses = _addresses(owners.stopped, None) | running
        answers = await asyncio.gather(*(_readiness(session, url) for url in addresses))
    for (url, name), answer in zip(addresses.items(), answers, strict=True):
        if isinstance(answer, _Readiness):
            ready += answer.status == "ok"
            _report_readiness(check, name, answer)
        elif url == given:
            check.error(f"{name} cannot be asked: {answer}", "Check --url")
        elif url in running:
            check.warn(
                f"{name} cannot be asked from here: {answer}",
                "Run this where the workers run, or give --url an address at which one answers",
            )
    if ready:
        check.summary = f"ready at {counted(ready, 'URL')}"
    elif not check.findings:
        check.skip("nothing is running")


async def check_reach(check: Check, owners: Owners, given: str | None) -> None:
    """See that each URL leads to its owner, and that each worker gets every owner's answer."""
    addresses = _addresses(owners.live, given)
    if not addresses:
        check.skip("nothing is running")
        return
    tokens = tokens_for("read")
    headers = {"Authorization": f"Bearer {tokens[0]}"} if tokens else {}
    async with aiohttp.ClientSession(timeout=_TIMEOUT, headers=headers) as session:
        await asyncio.gather(
            *(_check_answerer(check, session, owned) for owned in _by_url(owners.live).values())
        )
        stopped = {owner.shard for owner in owners.stopped}
        views = (_check_view(check, session, *each, stopped) for each in addresses.items())
        asked = sum(await asyncio.gather(*views))
    if not asked and not check.findings:
        check.warn(
            "No worker can be asked from here, so it is not known whether they reach each other",
            "Run this where the workers run, or give --url an address at which one answers",
        )
    elif not check.findings:
        check.summary = f"asked at {asked} of {counted(len(addresses), 'URL')}, all owners answer"


def parse_url(text: str) -> str:
    """Return the value of `--url` in the form to which a route is added."""
    text = text if "://" in text else f"http://{text}"
    try:
        url = URL(text)
        if url.host and url.scheme in ("http", "https") and "@" not in text and not url.query:
            return text.rstrip("/")
    except ValueError:
        pass
    raise UsageError("--url takes a URL such as http://127.0.0.1:8470")


def _report_readiness(check: Check, name: str, readiness: _Readiness) -> None:
    if readiness.status != "ok":
        check.error(f"{name} is not ready: {without_secrets(readiness.status)}", "Read its log")
    for failure in readiness.failures:
        # The check of the workers' reach has those of asking another.
        if failure != readiness.status and not failure.startswith(_ASKING):
            check.warn(f"{name} says: {without_secrets(failure)}")


async def _check_answerer(check: Check, session: aiohttp.ClientSession, owned: list[Owner]) -> None:
    """See that the process at one URL holds the claim of each shard that was claimed under it."""

    async def is_misdirected(owner: Owner) -> bool:
        try:
            await _get(session, f"{owner.url}/v1/overview", _Partitions, owner.headers)
        except _NoReply as error:
            return error.status == MISDIRECTED  # the other checks meet any other failure
        return False

    answers = await asyncio.gather(*map(is_misdirected, owned))
    if wrong := [owner.shard for owner, answer in zip(owned, answers, strict=True) if answer]:
        check.error(
            f"The owner of {name_partitions(wrong)} advertises {_address(owned)}, but from here "
            "another process answers there",
            _OWN_URL,
        )


async def _check_view(
    check: Check, session: aiohttp.ClientSession, url: str, name: str, stopped: set[int]
) -> bool:
    """Have one worker ask the others, as it does for a check. Return whether it could be asked."""

    async def unanswered() -> list[int]:
        overview = await _get(session, f"{url}/v1/overview", _Partitions)
        return sorted({each.partition for each in overview.partitions if not each.live} - stopped)

    try:
        if missing := await unanswered():
            # A partition may have been changing hands. If not, the worker will now tell the cause.
            await asyncio.sleep(_LASTING_S)
            missing = await unanswered()
    except _NoReply as error:
        if error.status in (401, 403):
            check.warn(
                f"{name} refuses this command ({error}), so its reach is not known",
                "Set STREAMPROC_READ_TOKEN here to the workers' read token, and give every worker "
                "the same tokens",
            )
        elif error.status is not None:
            check.warn(f"{name} gives no overview ({error}), so its reach is not known")
        return False
    if missing:
        readiness = await _readiness(session, url)
        failures = readiness.failures if isinstance(readiness, _Readiness) else []
        causes = [each.removeprefix(_ASKING) for each in failures if each.startswith(_ASKING)]
        problem = f"{name} gets no answer for {name_partitions(missing)}, and refuses checks there"
        check.error(
            without_secrets("\n".join([problem, *causes])),
            "" if causes else "See whether the owner is ready, and read both workers' logs",
        )
    return True


async def _readiness(session: aiohttp.ClientSession, url: str) -> _Readiness | _NoReply:
    try:
        return await _get(session, f"{url}/readyz", _Readiness)
    except _NoReply as error:
        return error


async def _get(
    session: aiohttp.ClientSession,
    url: str,
    kind: type[Reply],
    headers: dict[str, str] | None = None,
) -> Reply:
    try:
        async with session.get(url, headers=headers, allow_redirects=False) as reply:
            return msgspec.json.decode(await reply.read(), type=kind)
    except DECODE_ERRORS:
        cause = "it is no worker" if reply.status == 200 else f"it answers {reply.status}"
        raise _NoReply(cause, reply.status) from None
    except (aiohttp.ClientError, OSError, ValueError) as error:
        raise _NoReply(why_unreachable(error)) from None


def _by_url(owners: list[Owner]) -> dict[str, list[Owner]]:
    grouped = defaultdict(list)
    for owner in owners:
        grouped[owner.url].append(owner)
    return grouped


def _address(owned: list[Owner]) -> str:
    return owned[0].address


def _addresses(owners: list[Owner], given: str | None) -> dict[str, str]:
    """Return each URL that may be called, with the form in which it may be printed."""
    return {owner.url: owner.address for owner in owners} | ({given: given} if given else {})
