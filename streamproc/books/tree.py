"""The tree of books. A name is a path, and a position counts in each ancestor."""

from collections.abc import Iterator

from streamproc.books.book import Book


def lineage_names(name: str) -> list[str]:
    """`a/b` gives `a` and `a/b`."""
    parts = name.split("/")
    return ["/".join(parts[: depth + 1]) for depth in range(len(parts))]


class BookTree:
    """Books by slot, in the order in which they were made. A parent comes before its children."""

    def __init__(self) -> None:
        self.books: list[Book] = []
        self.by_name: dict[str, Book] = {}
        self._lineages: list[list[Book]] = []
        self._children: list[list[Book]] = []

    def add(self, book: Book) -> None:
        parent = self.by_name.get(book.name.rpartition("/")[0])
        book.slot = len(self.books)
        self.books.append(book)
        self.by_name[book.name] = book
        self._lineages.append([*self.lineage(parent), book] if parent else [book])
        self._children.append([])
        if parent:
            self._children[parent.slot].append(book)

    def lineage(self, book: Book) -> list[Book]:
        """From the root down to the book itself."""
        return self._lineages[book.slot]

    def children(self, book: Book) -> list[Book]:
        return self._children[book.slot]

    def subtree(self, book: Book) -> Iterator[Book]:
        yield book
        for child in self._children[book.slot]:
            yield from self.subtree(child)
