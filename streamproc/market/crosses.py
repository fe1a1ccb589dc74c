"""Finds the quoted pairs whose marks, multiplied together, give the price of another pair."""

from collections.abc import Callable, Mapping

from streamproc.market.chains import Link
from streamproc.messages.currencies import CurrencyPair

# Each step's pair, by its slot, and the currency at which the step begins.
Path = list[tuple[int, str]]


def path_along_chains(links: Mapping[str, Link], pair: CurrencyPair) -> Path:
    """Return the way from a pair's base to its counter, through the chains that price them."""
    up, down = _chain(links, pair.base), _chain(links, pair.counter)
    # The pairs that both chains share cancel out of the cross.
    path = [(link.pair, currency) for currency, link in up.items() if currency not in down]
    return path + [(link.pair, link.parent) for name, link in down.items() if name not in up]


def shortest_path(
    neighbours: Mapping[str, Mapping[str, int]], pair: CurrencyPair, usable: Callable[[int], bool]
) -> Path:
    """Return a shortest way from a pair's base to its counter. It is empty if there is none.

    `neighbours` has the slot of the pair between any two currencies that are quoted together.
    """
    if not any(map(usable, neighbours[pair.counter].values())):
        return []
    paths: dict[str, Path] = {pair.base: []}
    reached = [pair.base]
    for currency in reached:
        for neighbour, slot in neighbours[currency].items():
            if neighbour not in paths and usable(slot):
                paths[neighbour] = [*paths[currency], (slot, currency)]
                reached.append(neighbour)
        if pair.counter in paths:
            return paths[pair.counter]
    return []


def cut_short_by(links: Mapping[str, Link], pair: CurrencyPair) -> list[str]:
    """Return the currencies that a pair of two priced ones would give a shorter chain."""
    near, far = sorted(pair, key=lambda currency: len(_chain(links, currency)))
    if len(_chain(links, far)) <= len(_chain(links, near)) + 1:
        return []
    return [currency for currency in links if far in _chain(links, currency)]


def _chain(links: Mapping[str, Link], currency: str) -> dict[str, Link]:
    chain = {}
    while link := links.get(currency):
        chain[currency] = link
        currency = link.parent
    return chain
