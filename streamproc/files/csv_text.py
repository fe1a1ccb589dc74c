"""Text that is safe to write to a CSV file that a spreadsheet will open."""

import unicodedata

_FORMULA_STARTS = ("=", "+", "-", "@")


def csv_text(text: str) -> str:
    """`=1+1` becomes `'=1+1`, which a spreadsheet shows and does not run.

    For names and other users' text only: write numbers as they are, or `-5` becomes text.
    """
    # Spreadsheets skip leading space, and some take a full-width sign for a plain one.
    start = unicodedata.normalize("NFKC", text).lstrip()
    risky = start.startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r", "\n"))
    return f"'{text}" if risky else text
