"""Whether a model can be trusted: backtests, calibration and their reports."""
