"""`streamproc status` and `streamproc watch`."""
