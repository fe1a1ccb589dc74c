"""The commands that take files: `init`, `read`, `replay` and `feed`."""
