"""The engine: events in, records out. It reads no clock, socket or file.

Code outside this package uses only the names that are listed here.
"""

from streamproc.engine.closes import Exposures, ModelAtClose
from streamproc.engine.engine import Engine
from streamproc.engine.saved.entries import regroup_entries
from streamproc.engine.saved.format import FORMAT_VERSION
from streamproc.engine.warm_up import compile_loop
from streamproc.market.history import History

__all__ = [
    "FORMAT_VERSION",
    "Engine",
    "Exposures",
    "History",
    "ModelAtClose",
    "compile_loop",
    "regroup_entries",
]
