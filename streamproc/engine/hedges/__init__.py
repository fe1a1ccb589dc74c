"""Hedge proposals: the cheapest trades that return a limit to ok. Nothing here writes."""
