"""The kinds of limit, a file for each. `streamproc.limits.registry` lists them."""
