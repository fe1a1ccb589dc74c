"""The HTTP routes of `serve` and `worker`."""
