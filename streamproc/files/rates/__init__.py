"""Reads tables of rates as ticks."""
