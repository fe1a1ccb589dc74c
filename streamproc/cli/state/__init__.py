"""`streamproc state`."""
