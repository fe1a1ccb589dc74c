"""Decides when a book must be looked at. All compiled code is here."""
