"""The one way in which this package compiles a function."""

import zlib
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_FOLDER = "streamproc.screen"


def compiled(function: Function) -> Function:
    """Compile a function with Numba, and cache the result on disk.

    Compiled functions allocate nothing, so Numba's reference counting is switched off: it would
    cost an atomic operation for each array in each call, more than the work of a tick.
    Calls are inlined, or passing the arrays of the market would cost as much again.
    There is no `fastmath`, because a figure must not depend on the order that a compiler picks.
    """
    assert function.__module__.startswith(_FOLDER), "the cache only follows this folder's files"
    # Numba notices a change to a function's own file, but not to a file that it calls into.
    # It names the cache after the function, so the name carries a checksum of them all.
    function.__qualname__ += f"_{_checksum_of_compiled_files():08x}"
    compile_ = numba.njit(cache=True, error_model="numpy", _nrt=False, forceinline=True)
    return cast(Function, compile_(function))


def for_arguments(function: Function, *arguments: Any) -> Function:
    """Return a compiled function's code for arguments of exactly these types.

    On each call Numba looks at the type of every array in the arguments, which can take ten times
    as long as the call. The result skips that, so its arrays must keep their type and layout.
    """
    types = tuple(map(numba.typeof, arguments))
    return cast(Function, cast(Any, function).compile(types))


@cache
def _checksum_of_compiled_files() -> int:
    sources = [file.read_bytes() for file in files(_FOLDER).iterdir() if file.name.endswith(".py")]
    with_compiled_code = sorted(source for source in sources if b"@compiled" in source)
    return zlib.crc32(b"".join(with_compiled_code))
