"""`streamproc limits` and `streamproc stress`."""
