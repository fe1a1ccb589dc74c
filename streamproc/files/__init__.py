"""Reads users' files: the configuration, events, rates and positions."""
