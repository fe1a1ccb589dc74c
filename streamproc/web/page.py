"""The live page's files. They hold no data, so they need no token."""

from functools import cache
from pathlib import Path

from aiohttp import web

from streamproc.runtime.shards.loop import ShardLoop
from streamproc.web.doubt_kinds import doubt_kinds_module
from streamproc.web.limit_kinds import limit_kinds_module
from streamproc.web.replies import HttpError

_FOLDER = Path(__file__).parent / "static"
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".txt": "text/plain",
}


async def get_file(loop: ShardLoop, request: web.Request) -> web.Response:
    name = request.match_info.get("file", "index.html")
    if name not in _files():
        raise HttpError(404, "the page has no such file")
    return web.Response(
        body=_files()[name], content_type=_TYPES[Path(name).suffix], charset="utf-8"
    )


@cache
def _files() -> dict[str, bytes]:
    """A request picks from these by name, and so never makes a path."""
    files = {path.name: path.read_bytes() for path in _FOLDER.rglob("*") if path.suffix in _TYPES}
    return files | {"limit-kinds.js": limit_kinds_module(), "doubt-kinds.js": doubt_kinds_module()}
