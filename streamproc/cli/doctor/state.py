"""The checks of stored state: that it is whole, and fits the configuration and the inputs."""

from streamproc.cli.doctor.report import Check, counted, name_partitions
from streamproc.config import Config
from streamproc.engine import FORMAT_VERSION, Engine, History
from streamproc.errors import DECODE_ERRORS
from streamproc.runtime.redis.pool import patiently
from streamproc.runtime.redis.store import Layout, Store
from streamproc.runtime.shards.recovery import load_engine, lost_offsets, missing_history
from streamproc.runtime.transport import Transport

_RESTORE = (
    "Restore a backup with `streamproc state import`, or on Kafka start from what the topics still "
    "hold with `streamproc state rebuild`"
)


def check_layout(check: Check, layout: Layout, transport: Transport | None) -> bool:
    """Return whether the state was made for this transport, if one is known."""
    check.summary = (
        f"format {layout.format}, for {counted(layout.shards, 'partition')} on {layout.transport}"
    )
    if layout.format < FORMAT_VERSION:
        check.warn(
            f"The next start raises the format to {FORMAT_VERSION}, which the release that wrote "
            "this state cannot read",
            "To be able to go back, first run `streamproc state export`",
        )
    if transport and (layout.transport, layout.shards) != (transport.name, transport.shards):
        check.error(
            f"The state was not made for {counted(transport.shards, 'partition')} on "
            f"{transport.name}",
            "Check --redis and --prefix. If they are right, move the state with `streamproc state "
            "export` and `streamproc state import`, or repeat an import that did not finish",
        )
        return False
    return True


async def open_state(
    check: Check, store: Store, shards: int, config: Config | None
) -> list[Engine]:
    """Load each shard as its owner would. Return the engines, or none unless all have loaded."""
    engines = []
    for index in range(shards):
        try:
            with patiently():
                stored = await store.peek(index)
            if not stored.whole:
                check.error(f"Redis has lost a part of the state of partition {index}", _RESTORE)
            elif config:
                epoch = stored.progress.epoch if stored.progress else 0
                engines.append(
                    load_engine(
                        index, shards, config, stored.entries, epoch, lambda: History(config)
                    )
                )
        except (*DECODE_ERRORS, KeyError):
            check.error(f"The state of partition {index} is damaged", _RESTORE)
    if len(engines) < shards:
        return []
    check.summary += ". It opens under this configuration"
    return engines


async def check_offsets(check: Check, store: Store, transport: Transport) -> None:
    """See that each shard can go on from where its state stops, or start if it has none."""
    rolled_back = []
    for index in range(transport.shards):
        # Read first, since it follows the state: it is then never ahead of state that is sound.
        checkpoint = await transport.read_checkpoint(index)
        progress = await store.progress(index)
        if checkpoint and (progress is None or checkpoint > progress.checkpoint):
            rolled_back.append(index)
        if progress is None:
            for gap in await missing_history(transport, index, has_run=checkpoint is not None):
                problem = f"Redis lacks state, and {gap}, so balances or P&L would be wrong"
                check.error(problem, _RESTORE)
            continue
        for problem in (await lost_offsets(transport, dict(progress.offsets))).values():
            check.error(
                problem,
                "To go on with what it holds, and do without any that are lost, stop the "
                "workers and run `streamproc state resync`",
            )
    if rolled_back:
        check.warn(
            f"The state of {name_partitions(rolled_back)} is older than Kafka's checkpoint: Redis "
            "was wiped or rolled back, or is not the one that the workers used",
            "Check --redis. If it is right, workers rebuild the state from the topics, in a new "
            "epoch",
        )
    if not check.findings:
        check.summary = "every partition can go on from where its state stops"
