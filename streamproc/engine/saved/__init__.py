"""An engine's state as it is stored.

The structs in `format.py` are the stored format. Live objects are copied to and from them field by
field, so a live class can be renamed or reshaped with no migration. Three things are stored as they
are: messages and settings, whose names are public and so fixed; a limit's `memory`, which pins its
stored names; and the fields that a kind of instrument adds.
"""
