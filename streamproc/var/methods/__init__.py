"""The VaR methods, a file for each. `streamproc.var.registry` lists them."""
