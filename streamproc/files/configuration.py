"""Reads a configuration file."""

import tomllib
from pathlib import Path

from msgspec.structs import replace

from streamproc.config import Config
from streamproc.errors import UsageError
from streamproc.files.tables.text import unicode_codec
from streamproc.inputs.configuration import parse_config

ECB = "ecb"


def read_config(path: Path) -> Config:
    """The checked configuration. `history` becomes a list of paths that start from its folder."""
    try:
        document = tomllib.loads(_text(path.read_bytes()))
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path}, line {line}, is not UTF-8: save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}") from None
    config = parse_config(document, str(path), lambda name: (path.parent / name).read_bytes())
    given = config.model.history
    names = [given] if isinstance(given, str) else given
    history = tuple(name if name == ECB else str(path.parent / name) for name in names)
    return replace(config, model=replace(config.model, history=history))


def _text(content: bytes) -> str:
    """Notepad and PowerShell add a byte-order mark, and may write UTF-16."""
    return content.decode(unicode_codec(content)).replace("\r\n", "\n").replace("\r", "\n")
