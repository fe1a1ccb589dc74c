"""All the books of one engine, kept in step with the market, their risk and their limits."""

from collections.abc import Iterable
from datetime import date

import numpy as np

from streamproc.books.book import Book, Legs, Period, add_legs
from streamproc.books.tree import BookTree, lineage_names
from streamproc.config import Config
from streamproc.errors import Refusal
from streamproc.limits.book_limits import DataFaults, Move, Standing
from streamproc.limits.enforcer import Enforcer
from streamproc.market.market import Market
from streamproc.risk.model import RiskModel

MAX_BOOKS = 100_000
MAX_BOOK_CURRENCIES = 512


class Portfolio:
    def __init__(self, config: Config, market: Market) -> None:
        self.market = market
        self.tree = BookTree()
        self.risk = RiskModel(config.model, market)
        self.enforcer = Enforcer(config, self.tree)
        # Books whose limits must be checked before the current event is over.
        self.unchecked: set[Book] = set()
        self.unsaved: set[Book] = set()
        self._waiting: set[Book] = set()
        self._doubtful: frozenset[int] = frozenset()  # currencies that are stale or suspect

    def add(self, book: Book, standing: Standing) -> None:
        self.tree.add(book)
        self.risk.add_book()
        self.enforcer.add_book(book, standing)
        self._hold(book, book.balances)
        self.unchecked.add(book)
        if book.waiting:
            self._waiting.add(book)

    def open(self, name: str) -> Book:
        """The book of that name, made along with its ancestors if it is new."""
        if name not in self.tree.by_name:
            for each in lineage_names(name):
                if each not in self.tree.by_name:
                    self.add(Book(each, slot=-1), Standing())
                    self.unsaved.add(self.tree.by_name[each])
        return self.tree.by_name[name]

    def check_room(self, name: str, legs: Legs) -> None:
        if (
            name not in self.tree.by_name
            and len(self.tree.books) + self._books_to_open(name) > MAX_BOOKS
        ):
            raise Refusal("too_large", f"a shard holds at most {MAX_BOOKS} books")
        root = self.tree.by_name.get(name.partition("/")[0])
        if root and len(root.balances) + len(legs.keys() - root.balances) > MAX_BOOK_CURRENCIES:
            raise Refusal("too_large", f"a tree holds at most {MAX_BOOK_CURRENCIES} currencies")

    def post(self, name: str, legs: Legs, time_ms: int) -> None:
        """Add `legs` to a book and its ancestors: one leg is cash, and two are a trade."""
        book = self.open(name)
        add_legs(book.own, legs)
        for currency in legs:
            book.changed_ms[currency] = max(time_ms, book.changed_ms.get(currency, 0))
        self.enforcer.note_own_position(book)
        priced = all(map(self.market.board.is_priced, legs))
        for each in self.tree.lineage(book):
            add_legs(each.balances, legs)
            if priced:
                self._enter(each, legs)
            else:
                add_legs(each.waiting.setdefault("/".join(sorted(legs)), {}), legs)
                self._waiting.add(each)
                self._enter_waiting(each)
            self.risk.relearn_if_changed(each.slot)
            self.unchecked.add(each)
            self.unsaved.add(each)

    def follow_market(self) -> None:
        """Catch up after the market has changed outside the compiled loop."""
        board = self.market.board
        priced_before = len(board.links)
        board.refresh()
        if len(board.links) > priced_before:
            for book in list(self._waiting):
                self.unchecked.add(book)
                if self._enter_waiting(book):
                    self.risk.relearn_if_changed(book.slot)
                    self.unsaved.add(book)
        currencies = self.market.marks.currencies
        doubtful = frozenset(np.flatnonzero(currencies["stale"] | currencies["suspect"]).tolist())
        if doubtful != self._doubtful:
            self.recheck(self.risk.holders(list(doubtful ^ self._doubtful)))
            self._doubtful = doubtful
        self.recheck(self.risk.remeasure_all())

    def recheck(self, slots: Iterable[int]) -> None:
        self.unchecked.update(self.tree.books[slot] for slot in slots)

    def relearn(self) -> None:
        self.risk.learn(range(len(self.tree.books)))
        self.unchecked.update(self.tree.books)
        self.unsaved.update(self.tree.books)

    def open_periods(self, ended: list[Period], opening: date) -> None:
        for book in self.tree.books:
            value = self.risk.measure(book.slot).value
            results = {period: value - book.flat_at[period] for period in ended}
            self.enforcer.limits[book.slot].open_periods(results, opening)
            book.flat_at.update(dict.fromkeys(ended, value))
        self.unchecked.update(self.tree.books)
        self.unsaved.update(self.tree.books)

    def check(self) -> dict[Book, list[Move]]:
        """Settle the limits of the unchecked books. Lists those with something to report."""
        reports = {}
        for book in self.unchecked:
            limits = self.enforcer.limits[book.slot]
            moves, bands = limits.check(self.risk.remeasure(book.slot), self.data_faults(book))
            self.risk.set_bands(book.slot, bands)
            # A book with no record yet may have been born under a restricted ancestor.
            if moves or (not limits.standing.seq and self.enforcer.state_of(book) != "active"):
                reports[book] = moves
        self.unchecked.clear()
        return reports

    def unpriced(self, book: Book) -> list[str]:
        needed = {name for legs in book.waiting.values() for name in legs if legs[name]}
        return sorted(name for name in needed if not self.market.board.is_priced(name))

    def data_faults(self, book: Book) -> DataFaults:
        holdings = self.risk.columns.holdings
        doubtful = sum(1 for currency in self._doubtful if holdings[currency, book.slot])
        return DataFaults(len(self.unpriced(book)) if book.waiting else 0, doubtful)

    def _books_to_open(self, name: str) -> int:
        return sum(each not in self.tree.by_name for each in lineage_names(name))

    def _enter_waiting(self, book: Book) -> bool:
        """Let the changes that no longer need a missing rate into the book's value."""
        is_priced = self.market.board.is_priced
        ready = [
            key
            for key, legs in sorted(book.waiting.items())
            if all(is_priced(currency) or not amount for currency, amount in legs.items())
        ]
        for key in ready:
            self._enter(book, book.waiting.pop(key))
        if not book.waiting:
            self._waiting.discard(book)
        return bool(ready)

    def _enter(self, book: Book, legs: Legs) -> None:
        if len(legs) > 1:
            self._hold(book, legs)
            return
        value_before = self.risk.measure(book.slot).value
        self._hold(book, legs)
        book.absorb(value_before, self.risk.measure(book.slot).value)

    def _hold(self, book: Book, currencies: Iterable[str]) -> None:
        for currency in currencies:
            if self.market.board.is_priced(currency):
                self.risk.hold(book.slot, currency, float(book.priced_balance(currency)))
