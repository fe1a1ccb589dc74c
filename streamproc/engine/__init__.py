"""The engine: events in, records out. It reads no clock, socket or file."""

from streamproc.engine.engine import Engine

__all__ = ["Engine"]
