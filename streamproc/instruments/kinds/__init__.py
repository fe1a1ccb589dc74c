"""The kinds of instrument, a file for each. `streamproc.instruments.registry` lists them."""
