"""`POST /v1/commands`."""

import time
import uuid
from contextlib import suppress
from typing import Annotated

import msgspec
from aiohttp import web

from streamproc.errors import Refusal
from streamproc.inputs.commands import normalise_command
from streamproc.inputs.unknown_fields import find_unknown_fields
from streamproc.messages.commands import Command
from streamproc.messages.fields import root_of
from streamproc.messages.records import CommandRecord, Rejected, encode
from streamproc.messages.times import check_time
from streamproc.runtime.redis.records import LATEST, Stream, read_page
from streamproc.runtime.shards.loop import ShardLoop, wall_ms
from streamproc.runtime.tasks import wait_for
from streamproc.runtime.topics import Addressed
from streamproc.web.failed_requests import watching
from streamproc.web.ingest import append
from streamproc.web.replies import HttpError, json_reply, read_body

_OUTCOME_WAIT_S = 5
_POLL_S = 0.05
_OUTCOMES: tuple[Stream, ...] = ("audit", "dead-letters")
_decode_outcome = msgspec.json.Decoder(CommandRecord | Rejected).decode


class Queued(msgspec.Struct):
    """A command that is stored, and whose outcome is not known yet."""

    queued: Annotated[str, msgspec.Meta(description="The command's id")]


async def post_command(loop: ShardLoop, request: web.Request) -> web.Response:
    """Queue the command like any other input, and wait a little to say how it went."""
    command: Command = await read_body(request, Command, id=uuid.uuid4().hex)
    try:
        normalise_command(command)
        if command.ts is not None:
            check_time(command.ts, wall_ms())
    except Refusal as refusal:
        raise HttpError(400, refusal.detail) from None
    # Only the known fields go on to the topic, so the others are counted here.
    for field in find_unknown_fields(await request.read(), str(command.__struct_config__.tag)):
        loop.metrics.count_unknown_field(field, 1)
    store, shards = loop.store, loop.transport.shards
    cursors = {name: (await read_page(store, shards, name, LATEST, 1)).next for name in _OUTCOMES}
    await append(loop, [Addressed("commands", root_of(command.book), encode(command))])
    outcome = None
    # The command is stored, so an error from here on would only have it given twice.
    with suppress(HttpError), watching(loop.failures, "a command's outcome"):
        outcome = await _await_outcome(loop, command, cursors)
    if isinstance(outcome, Rejected):
        raise HttpError(422, outcome.detail)
    return json_reply(outcome) if outcome else json_reply(Queued(command.id), 202)


async def _await_outcome(
    loop: ShardLoop, command: Command, cursors: dict[Stream, str]
) -> CommandRecord | Rejected | None:
    """Return the command's record or its dead letter, or None if neither comes soon."""
    store, shards = loop.store, loop.transport.shards
    give_up_s = time.monotonic() + _OUTCOME_WAIT_S
    while time.monotonic() < give_up_s:
        news = loop.news.next()
        for stream in _OUTCOMES:
            page = await read_page(store, shards, stream, cursors[stream], 1000, lenient=True)
            cursors[stream] = page.next
            for _, item in page.items:
                outcome: CommandRecord | Rejected = _decode_outcome(item)
                cause = outcome.cause
                if (cause.topic, cause.id) == (loop.transport.topics.commands, command.id):
                    return outcome
        await wait_for(news, _POLL_S)
    return None
