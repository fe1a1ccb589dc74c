"""The one way in which this package compiles a function."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile with Numba, and cache the result on disk.

    Compiled functions allocate nothing, so Numba's reference counting is switched off: it would
    cost an atomic operation for each array in each call, more than the work of a tick.
    Calls are inlined, or passing the arrays of the market would cost as much again.
    There is no `fastmath`, because a figure must not depend on the order that a compiler picks.
    """
    return cast(
        Function,
        numba.njit(cache=True, error_model="numpy", _nrt=False, forceinline=True)(function),
    )
