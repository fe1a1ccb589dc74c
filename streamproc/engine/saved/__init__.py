"""An engine's state as it is stored.

The structs in `format.py` are the stored format, and nothing else is. Live objects are copied to
and from them field by field, so a live class can be renamed or reshaped with no migration.
"""
