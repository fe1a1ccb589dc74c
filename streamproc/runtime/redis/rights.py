"""Finds out what Redis's access list denies this user, and changes nothing in doing so."""

from redis.exceptions import NoPermissionError, ResponseError

from streamproc.runtime.redis.store import KEYS, Store

# Redis checks a command's rights when it is queued in a transaction, which is then discarded.
# Reads come first, in case a proxy does not queue them. `KEY` stands for a key of ours.
_STATE_COMMANDS = (
    *("EVALSHA 0 0", "GET KEY", "HGET KEY 0", "HMGET KEY 0", "HGETALL KEY"),
    *("HLEN KEY", "HSCAN KEY 0", "SET KEY 0", "HSET KEY 0 0", "HDEL KEY 0"),
    *("SCRIPT LOAD 0", "XADD KEY * 0 0", "XTRIM KEY MAXLEN 0"),
)
_INPUT_COMMANDS = ("XREAD STREAMS KEY 0", "XRANGE KEY - +", "HINCRBY KEY 0 0", "TIME")
# Without one of these, only a part fails: a webhook, a route, the live page, or a `state` command.
_OTHER_COMMANDS = (
    *("XRANGE KEY - +", "XREVRANGE KEY + -"),
    *("HSETNX KEY 0 0", "HVALS KEY", "EVAL 0 0", "DEL KEY", "EXISTS KEY", "EXPIRE KEY 0"),
    *("LINDEX KEY 0", "LSET KEY 0 0", "RPUSH KEY 0", "LTRIM KEY 0 0", "LRANGE KEY 0 0"),
)


async def denied_rights(store: Store, *, holds_inputs: bool) -> tuple[list[str], list[str]]:
    """Return the vital rights that are denied and the other ones, in the words of an access list.

    Raise ResponseError if Redis will not say.
    """
    meta = store.key(0, "meta")
    keys = [f"{store.namespace}:layout", *(store.key(0, name) for name in KEYS)]
    vital = _STATE_COMMANDS + (_INPUT_COMMANDS if holds_inputs else ())
    pool = store.redis.connection_pool
    connection = await pool.get_connection()

    async def refusal(command: str, key: str) -> str | None:
        await connection.send_command(*(key if each == "KEY" else each for each in command.split()))
        try:
            reply = await connection.read_response()
        except ResponseError as error:
            if "to run the" in str(error) or "unknown command" in str(error):
                return "+script|load" if "SCRIPT" in command else f"+{command.split()[0].lower()}"
            # Any other error, such as that of a full Redis, is no matter of rights.
            return f"~{store.namespace}:*" if isinstance(error, NoPermissionError) else None
        if reply != b"QUEUED":
            raise ResponseError("it runs the commands of a transaction at once")
        return None

    async def refusals(trials: list[tuple[str, str]]) -> list[str]:
        return list(dict.fromkeys(filter(None, [await refusal(*trial) for trial in trials])))

    try:
        await connection.send_command("MULTI")
        await connection.read_response()
        trials = [(command, meta) for command in vital] + [("SET KEY 0", key) for key in keys]
        denied = await refusals(trials)
        others = await refusals([(command, meta) for command in _OTHER_COMMANDS])
        return denied, [right for right in others if right not in denied]
    finally:
        await connection.disconnect()  # which discards the transaction, with no need of a right
        await pool.release(connection)
