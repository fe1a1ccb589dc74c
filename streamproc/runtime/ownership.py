"""Who owns a shard, as Redis has it, and how a request is addressed to that owner."""

from typing import NamedTuple

from yarl import URL

from streamproc.runtime.redis.store import Store

# A request for a shard's owner names the shard, and the claim that the owner must hold.
SHARD_HEADER = "X-Streamproc-Partition"
CLAIM_HEADER = "X-Streamproc-Claim"
# The status with which a process that does not hold that claim answers.
MISDIRECTED = 421


class Owner(NamedTuple):
    """The process that last claimed a shard. It may have stopped since."""

    shard: int
    url: str
    token: str  # of its claim

    @property
    def headers(self) -> dict[str, str]:
        """The headers that address a request to this owner and to no other process."""
        return {SHARD_HEADER: str(self.shard), CLAIM_HEADER: self.token}

    @property
    def address(self) -> str:
        """Its URL for a message, with no password."""
        try:
            return str(URL(self.url).with_user(None)) if "@" in self.url else self.url
        except ValueError:
            return self.url.rpartition("@")[2]


async def read_owner(store: Store, shard: int) -> Owner | None:
    """Return a shard's owner, unless no serve or worker has claimed it."""
    url, token = await store.redis.hmget(store.key(shard, "meta"), ["url", "owner"])
    return Owner(shard, url.decode(), token.decode()) if url and token else None
