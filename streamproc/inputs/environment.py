"""Settings and secrets from `STREAMPROC_*` variables, or from the files that those name."""

import os
from pathlib import Path

from streamproc.errors import UsageError


def setting(name: str) -> str | None:
    """Return `STREAMPROC_<name>`, or what is in the file that `STREAMPROC_<name>_FILE` names."""
    variable = f"STREAMPROC_{name}"
    if path := os.environ.get(f"{variable}_FILE"):
        try:
            return Path(path).read_text().rstrip("\r\n")
        except (OSError, UnicodeDecodeError) as error:
            reason = getattr(error, "strerror", "it is not text")
            raise UsageError(f"cannot read {variable}_FILE, {path}: {reason}") from None
    return os.environ.get(variable) or None


def file_setting(name: str) -> str | None:
    """Return the path that `STREAMPROC_<name>` gives, or raise UsageError if it is no file."""
    path = os.environ.get(f"STREAMPROC_{name}")
    if path and not Path(path).is_file():
        raise UsageError(f"STREAMPROC_{name} names {path}, which is not a file")
    return path or None


def tokens_for(right: str) -> list[str]:
    """Return a right's tokens. There may be several, so that one can be replaced with no gap."""
    return (setting(f"{right.upper()}_TOKEN") or "").replace(",", " ").split()
