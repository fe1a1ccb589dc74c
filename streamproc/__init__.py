"""Streaming FX risk: VaR, CVaR and loss limits for every book on every tick.

The stable interface is the command line, the configuration, the messages, the HTTP routes and
the metrics. Apart from ``__version__``, every Python name in this package is internal.
"""

__version__ = "0.1.0"
