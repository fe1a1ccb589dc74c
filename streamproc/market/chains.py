"""Chooses the chain of quoted pairs along which each currency is priced."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from streamproc.messages.currencies import CurrencyPair


class Link(NamedTuple):
    """The next currency towards the reporting currency, and the pair that leads there."""

    parent: str
    pair: int


def choose_chains(
    reporting: str,
    pairs: Sequence[CurrencyPair | None],
    fresh: Sequence[bool],
    current: Mapping[str, Link],
) -> dict[str, Link]:
    """Link every currency that the pairs connect to the reporting currency. None is no pair.

    A chain of fresh pairs wins, the shortest first. A currency with no such chain keeps its
    current link: falling back to a shorter chain with older quotes would move its rate, and
    book a profit or loss, when all that happened is silence.
    """
    links: dict[str, Link] = {}
    numbered = [(slot, pair) for slot, pair in enumerate(pairs) if pair]
    _extend(reporting, links, [(slot, pair) for slot, pair in numbered if fresh[slot]])
    for currency, link in current.items():
        links.setdefault(currency, link)
    _extend(reporting, links, numbered)
    return links


def depth_first(reporting: str, links: Mapping[str, Link]) -> list[tuple[str, int]]:
    """List each linked currency with the number priced through it, which follow it at once."""
    children: dict[str, list[str]] = {}
    for currency in sorted(links):
        children.setdefault(links[currency].parent, []).append(currency)

    def below(parent: str) -> list[tuple[str, int]]:
        listed = []
        for child in children.get(parent, ()):
            descendants = below(child)
            listed += [(child, len(descendants)), *descendants]
        return listed

    return below(reporting)


def _extend(reporting: str, links: dict[str, Link], pairs: list[tuple[int, CurrencyPair]]) -> None:
    """Link what `pairs` can reach from the linked currencies, breadth first."""
    neighbours: dict[str, list[tuple[str, int]]] = {}
    for slot, (base, counter) in sorted(pairs, key=lambda numbered: numbered[1]):
        neighbours.setdefault(base, []).append((counter, slot))
        neighbours.setdefault(counter, []).append((base, slot))
    level = [reporting]
    while level:
        for parent in sorted(level, key=lambda name: (name != "USD", name != "EUR", name)):
            for currency, slot in neighbours.get(parent, ()):
                if currency != reporting:
                    links.setdefault(currency, Link(parent, slot))
        parents = set(level)
        level = [currency for currency, link in links.items() if link.parent in parents]
