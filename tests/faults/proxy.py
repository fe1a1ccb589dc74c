"""A loopback proxy to the test's own Redis, which can lose the reply to one commit."""

import asyncio
import threading
from contextlib import suppress

from tests.support.processes import LOOPBACK, free_port


class ReplyLosingProxy:
    def __init__(self, redis_port):
        self._redis_port = redis_port
        self.port = free_port()
        self.armed = False
        self.replies_lost = 0
        self._loop = asyncio.new_event_loop()
        self._server = self._loop.run_until_complete(
            asyncio.start_server(self._serve, LOOPBACK, self.port)
        )
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def close(self):
        self._loop.call_soon_threadsafe(self._server.close)

    async def _serve(self, from_client, to_client):
        doomed = False

        async def requests(to_redis):
            nonlocal doomed
            with suppress(OSError):
                while data := await from_client.read(1 << 20):
                    if self.armed and b"EVALSHA" in data and b'"type":"limit"' in data:
                        self.armed, doomed = False, True
                    to_redis.write(data)
            to_redis.close()

        with suppress(OSError):
            from_redis, to_redis = await asyncio.open_connection(LOOPBACK, self._redis_port)
            forwarding = asyncio.create_task(requests(to_redis))
            while data := await from_redis.read(1 << 20):
                if doomed and b"done" in data:
                    self.replies_lost += 1
                    break
                self.armed, doomed = self.armed or doomed, False
                to_client.write(data)
            to_client.close()
            await forwarding
        to_client.close()
