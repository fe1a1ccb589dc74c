"""The OpenAPI document, made from the table of routes and the types that they take and give."""

import re
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar, get_args

import msgspec
from aiohttp import web

from streamproc import __version__
from streamproc.messages.changes import SingleChange
from streamproc.runtime.shards.loop import ShardLoop
from streamproc.web.gate import Right

Item = TypeVar("Item")


class Page(msgspec.Struct, Generic[Item]):
    """`next` is the cursor to give as `after`."""

    items: list[Item]
    next: str


class Problem(msgspec.Struct):
    error: str


class Route(NamedTuple):
    method: str
    path: str
    rights: Sequence[Right]  # any one of them
    answer: Callable[[ShardLoop, web.Request], Awaitable[web.StreamResponse]]
    summary: str
    body: Any = None
    reply: Any = dict[str, str]  # a type, or a content type
    status: int = 200
    paged: bool = False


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
    given = (kind for route in routes for kind in (route.body, route.reply))
    kinds = [Problem, *dict.fromkeys(kind for kind in given if kind and not isinstance(kind, str))]
    schemas, definitions = json_schemas(kinds, "#/components/schemas/{name}")
    contents = {
        kind: {"application/json": {"schema": schema}}
        for kind, schema in zip(kinds, schemas, strict=True)
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "streamproc", "version": __version__},
        "paths": {each.path: {each.method.lower(): _operation(each, contents)} for each in routes},
        "components": {
            "schemas": definitions,
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(route: Route, contents: dict[Any, Any]) -> dict[str, Any]:
    text = {"schema": {"type": "string"}}
    parameters = [
        {"name": name, "in": "path", "required": True, **text}
        for name in re.findall(r"{(\w+)}", route.path)
    ]
    parameters += [
        {"name": name, "in": "query", **text} for name in ("after", "limit") if route.paged
    ]
    content = contents.get(route.reply) or {route.reply: text}
    operation: dict[str, Any] = {
        "summary": route.summary,
        "parameters": parameters,
        "responses": {
            str(route.status): {"description": "The answer", "content": content},
            "4XX": {"description": "What is wrong with the request", "content": contents[Problem]},
            "503": {"description": "Try again"},
        },
    }
    if route.rights:
        operation["security"] = [{"token": [right]} for right in route.rights] + [{}]
    if route.body:
        operation["requestBody"] = {"required": True, "content": contents[route.body]}
    return operation
