"""Headroom that callers hold for trades which they are about to do."""

from datetime import date

from msgspec import Struct

from streamproc.messages.events import root_of

MAX_RESERVATIONS = 1000  # in one tree


class Reservation(Struct):
    book: str
    id: str
    legs: dict[str, float]
    value_date: date | None
    until_ms: int  # by the wall clock: a caller's patience does not run in event time


class Reservations:
    def __init__(self) -> None:
        self.by_root: dict[str, list[Reservation]] = {}
        self.unsaved: set[str] = set()

    def in_tree(self, book: str) -> list[Reservation]:
        return self.by_root.get(root_of(book), [])

    def find(self, book: str, trade_id: str) -> Reservation | None:
        held = (each for each in self.in_tree(book) if (each.book, each.id) == (book, trade_id))
        return next(held, None)

    def hold(self, reservation: Reservation) -> None:
        self.release(reservation.book, reservation.id)
        self._keep(root_of(reservation.book), [*self.in_tree(reservation.book), reservation])

    def release(self, book: str, trade_id: str) -> bool:
        kept = [each for each in self.in_tree(book) if (each.book, each.id) != (book, trade_id)]
        return self._keep(root_of(book), kept)

    def expire(self, wall_ms: int) -> None:
        for root, held in list(self.by_root.items()):
            self._keep(root, [each for each in held if each.until_ms > wall_ms])

    def _keep(self, root: str, kept: list[Reservation]) -> bool:
        if len(kept) == len(self.by_root.get(root, ())):
            return False
        self.unsaved.add(root)
        self.by_root[root] = kept
        if not kept:
            del self.by_root[root]
        return True
