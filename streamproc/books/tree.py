"""Books' names as paths in a tree. A position counts in its own book and in each ancestor."""


def lineage_names(name: str) -> list[str]:
    """Return the names from the root down to the book: `a/b` gives `a` and `a/b`."""
    parts = name.split("/")
    return ["/".join(parts[: depth + 1]) for depth in range(len(parts))]


def parent_name(name: str) -> str:
    """Return the name of a book's parent, which is empty for a root."""
    return name.rpartition("/")[0]


def is_under(name: str, top: str) -> bool:
    """Return whether a book is `top` itself or one of its descendants."""
    return f"{name}/".startswith(f"{top}/")
