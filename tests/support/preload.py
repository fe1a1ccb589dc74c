"""Importing this loads what a command or a service needs, and compiles Numba's functions.

It leaves out `streamproc.cli.display`, which looks at the terminal when it is imported.
"""

import rich.progress
import rich.table  # noqa: F401

import streamproc.cli.service.run
import streamproc.runtime.kafka.faust_app  # noqa: F401
from streamproc.engine.warm_up import compile_loop

compile_loop()
