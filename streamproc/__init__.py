"""Streaming FX risk: VaR, CVaR and loss limits for every book on every tick.

The stable interface is the command line, the configuration, the messages, the HTTP routes and
the metrics. In Python it is ``__version__``, and the names in ``__all__`` of `streamproc.client`
and `streamproc.analytics`. Every other name is internal.
"""

__version__ = "0.1.0"
