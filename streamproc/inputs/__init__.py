"""Checks and orders what comes in: the configuration, the environment and messages."""
