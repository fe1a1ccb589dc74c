"""The OpenAPI document, made from the table of routes and the types that they take and give."""

import re
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar, get_args

import msgspec
from aiohttp import web

from streamproc import __version__
from streamproc.messages.changes import SingleChange
from streamproc.messages.commands import Command
from streamproc.runtime.shards.loop import ShardLoop
from streamproc.web.gate import Right

Item = TypeVar("Item")

_TEXT = {"type": "string"}
_CURSOR = (
    "A cursor that was given before, or `latest`. Without one, the oldest record kept is first"
)
_PARAMETERS = {
    "after": {"in": "query", "description": _CURSOR, "schema": _TEXT, "example": "latest"},
    "limit": {
        "in": "query",
        "description": "The most items to give. A page never has over 1,000",
        "schema": {"type": "integer", "minimum": 1, "maximum": 99_999_999, "default": 1000},
    },
    "Last-Event-ID": {
        "in": "header",
        "description": "The last `id` that the stream gave. It wins over `after`",
        "schema": _TEXT,
    },
}
_ERRORS = {
    400: "The request cannot be read, or a field is unsound",
    401: "Tokens are set, and the request has none of them",
    403: "The token lacks the right. Or no tokens are set, and another site's page sent this",
    404: "There is nothing of that name",
    410: "Records after the cursor are no longer kept",
    413: "The body is too large",
    415: "The body has a form's content type",
    421: "Only between workers: the request was passed on to one that does not own the partition",
    422: "The command was refused",
    429: "There is no room now, and nothing was done: try again",
    500: "A bug, which the server has logged",
    503: "Redis, Kafka or the partition's owner cannot answer now: try again",
}
_RETRY_AFTER = {"Retry-After": {"required": True, "schema": {"type": "integer", "minimum": 0}}}
_ERROR_HEADERS: dict[int, dict[str, Any]] = {
    401: {"WWW-Authenticate": {"required": True, "schema": {"const": "Bearer"}}},
    429: _RETRY_AFTER,
    503: _RETRY_AFTER,
}


class Page(msgspec.Struct, Generic[Item]):
    """`next` is the cursor to give as `after`."""

    items: list[Item]
    next: str


class Problem(msgspec.Struct):
    error: str


class Reply(NamedTuple):
    """An answer that is no `Problem`: JSON of the type `kind`, or else text."""

    kind: Any = None
    media_type: str = "application/json"  # in an event stream, `kind` is that of each `data`
    meaning: str = "The answer"


class Route(NamedTuple):
    """A route, with all that the document says of it."""

    method: str
    path: str
    rights: Sequence[Right]  # any one of them
    answer: Callable[[ShardLoop, web.Request], Awaitable[web.StreamResponse]]
    summary: str
    replies: Mapping[int, Reply]  # by status
    errors: Sequence[int] = ()  # besides those that follow from its rights, path and body
    parameters: Sequence[str] = ()  # besides those in its path
    body: Any = None
    other_bodies: Mapping[str, Any] = {}  # by media type


def json_schemas(kinds: Sequence[Any], ref_template: str) -> tuple[list[Any], dict[str, Any]]:
    """A schema for each type, and the definitions that they refer to."""
    schemas, definitions = msgspec.json.schema_components(kinds, ref_template=ref_template)

    def admit_numbers(schema: Any) -> None:
        if isinstance(schema, dict) and schema.get("format") == "decimal":
            schema["type"] = ["number", "string"]  # msgspec reads both, but does not say so
        elif isinstance(schema, dict | list):
            for part in schema.values() if isinstance(schema, dict) else schema:
                admit_numbers(part)

    admit_numbers(definitions)
    if "Package" in definitions:
        _describe_packaged_changes(definitions, ref_template)
    # msgspec names a page of several types after their module. Clients that are generated from
    # the document use that name, so it stays as it was first published.
    text = msgspec.json.encode([schemas, definitions])
    published = text.replace(b"streamproc.messages.records.", b"streamproc.records.")
    return msgspec.json.decode(published, type=tuple[list[Any], dict[str, Any]])


def _describe_packaged_changes(definitions: dict[str, Any], ref_template: str) -> None:
    """Say what a package's `changes` are, which msgspec knows only as raw JSON."""
    references = []
    for kind in get_args(SingleChange):
        whole, name = definitions[kind.__name__], f"Packaged{kind.__name__}"
        required = [field for field in whole["required"] if field not in ("ts", "book")]
        definitions[name] = whole | {"title": name, "required": required}
        references.append({"$ref": ref_template.format(name=name)})
    definitions["Package"]["properties"]["changes"]["items"] = {"anyOf": references}


def openapi_document(routes: Sequence[Route]) -> dict[str, Any]:
    kinds = [Problem, *dict.fromkeys(kind for route in routes for kind in _kinds_in(route) if kind)]
    made, definitions = json_schemas(kinds, "#/components/schemas/{name}")
    schemas = dict(zip(kinds, made, strict=True))
    for command in get_args(Command):
        definitions[command.__name__]["required"].remove("id")  # the route makes one up
    return {
        "openapi": "3.1.0",
        "info": {"title": "streamproc", "version": __version__},
        "paths": {each.path: {each.method.lower(): _operation(each, schemas)} for each in routes},
        "components": {
            "schemas": definitions,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _kinds_in(route: Route) -> list[Any]:
    replies = (reply.kind for reply in route.replies.values())
    return [route.body, *route.other_bodies.values(), *replies]


def _operation(route: Route, schemas: dict[Any, Any]) -> dict[str, Any]:
    parameters = [
        {"name": name, "in": "path", "required": True, "schema": _TEXT}
        for name in re.findall(r"{(\w+)}", route.path)
    ]
    parameters += [{"name": name, **_PARAMETERS[name]} for name in route.parameters]
    responses = {status: _error(status, schemas[Problem]) for status in _errors_of(route)}
    responses |= {status: _reply(reply, schemas) for status, reply in route.replies.items()}
    operation: dict[str, Any] = {
        "summary": route.summary,
        "parameters": parameters,
        "responses": {str(status): responses[status] for status in sorted(responses)},
    }
    if route.rights:
        operation["security"] = [{"token": [right]} for right in route.rights] + [{}]
    if route.body:
        bodies = {"application/json": route.body, **route.other_bodies}
        content = {media_type: {"schema": schemas[kind]} for media_type, kind in bodies.items()}
        operation["requestBody"] = {"required": True, "content": content}
    return operation


def _errors_of(route: Route) -> set[int]:
    errors = {400, 403, 500, *route.errors}
    if route.rights:
        errors.add(401)
    if "{" in route.path:
        errors.add(404)
    if route.body:
        errors |= {413, 415}
    return errors


def _error(status: int, problem: Any) -> dict[str, Any]:
    content = {"application/json": {"schema": problem}}
    if status == 400:
        content["text/plain"] = {"schema": _TEXT}  # from aiohttp, for what is not sound HTTP
    headers = {"headers": _ERROR_HEADERS[status]} if status in _ERROR_HEADERS else {}
    return {"description": _ERRORS[status], **headers, "content": content}


def _reply(reply: Reply, schemas: dict[Any, Any]) -> dict[str, Any]:
    schema = schemas[reply.kind] if reply.kind else _TEXT
    if reply.media_type == "text/event-stream":
        data = _TEXT | {"contentMediaType": "application/json", "contentSchema": schema}
        schema = {
            "description": "Each event. One with an `id` and no `data` only says where to resume",
            "type": "object",
            "properties": {"id": _TEXT, "data": data},
        }
    return {"description": reply.meaning, "content": {reply.media_type: {"schema": schema}}}
