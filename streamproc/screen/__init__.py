"""Decides when a book must be reviewed. All compiled code is here."""
