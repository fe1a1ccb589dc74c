"""Turns documents into rows of cells, and cells into names, numbers and times."""
