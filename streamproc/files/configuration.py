"""Reads a configuration file."""

import tomllib
from pathlib import Path

from msgspec.structs import replace

from streamproc.config import Config, parse_config
from streamproc.errors import UsageError

ECB = "ecb"


def read_config(path: Path) -> Config:
    """The checked configuration. `history` becomes a list of paths that start from its folder."""
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise UsageError(f"{path} is not valid TOML: {error}") from None
    config = parse_config(document, str(path))
    given = config.model.history
    names = [given] if isinstance(given, str) else given
    history = tuple(name if name == ECB else str(path.parent / name) for name in names)
    return replace(config, model=replace(config.model, history=history))
