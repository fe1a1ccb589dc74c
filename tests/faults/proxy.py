"""Loopback proxies to the suite's own servers, which can break the connections through them."""

import asyncio
import threading
from contextlib import suppress
from dataclasses import dataclass

from tests.support.processes import LOOPBACK, free_port


@dataclass(eq=False)
class Link:
    """One client's connection."""

    is_silent: bool = False
    swallowed: bytes = b""  # how the first request that it swallowed began
    is_given_up: bool = False  # the client has closed it
    loses_next_reply: bool = False


class Proxy:
    def __init__(self, server_port):
        self.port = free_port()
        self._server_port = server_port
        self._links = {}  # each open one, and the task that serves it
        self._loop = asyncio.new_event_loop()
        self._server = self._loop.run_until_complete(
            asyncio.start_server(self._serve, LOOPBACK, self.port)
        )
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def close(self):
        self._loop.call_soon_threadsafe(self._server.close)

    def silence(self):
        """Make each open connection swallow all that is sent either way, for good. Return them.

        That is what a firewall does when it forgets a connection. New ones work as before.
        """
        links = list(self._links)
        for link in links:
            link.is_silent = True
        return links

    def _see_request(self, link, data):
        """A subclass may look at what a client sends."""

    def _lets_through(self, link, reply):
        """A subclass may end the connection in place of a reply."""
        return True

    async def _serve(self, from_client, to_client):
        link = Link()
        self._links[link] = asyncio.current_task()
        with suppress(OSError):
            from_server, to_server = await asyncio.open_connection(LOOPBACK, self._server_port)
            replies = asyncio.create_task(self._pass_replies(link, from_server, to_client))
            await self._pass_requests(link, from_client, to_server)
            to_server.close()
            await replies
        link.is_given_up = True
        to_client.close()
        del self._links[link]

    async def _pass_requests(self, link, from_client, to_server):
        with suppress(OSError):
            while data := await from_client.read(1 << 20):
                if link.is_silent:
                    link.swallowed = link.swallowed or data[:32]
                elif not to_server.is_closing():
                    self._see_request(link, data)
                    to_server.write(data)

    async def _pass_replies(self, link, from_server, to_client):
        with suppress(OSError):
            while (data := await from_server.read(1 << 20)) and self._lets_through(link, data):
                if not (link.is_silent or to_client.is_closing()):
                    to_client.write(data)
        if not link.is_silent:
            to_client.close()


class RedisProxy(Proxy):
    """Once it is `armed`, it loses the reply to the next commit that holds a limit's record."""

    armed = False
    replies_lost = 0

    def _see_request(self, link, data):
        if self.armed and b"EVALSHA" in data and b'"type":"limit"' in data:
            self.armed, link.loses_next_reply = False, True

    def _lets_through(self, link, reply):
        if link.loses_next_reply and b"done" in reply:
            self.replies_lost += 1
            return False
        self.armed, link.loses_next_reply = self.armed or link.loses_next_reply, False
        return True
