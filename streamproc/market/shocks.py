"""Turns the shocks of a stress test into a move for each currency and asset."""

from collections.abc import Mapping
from typing import NamedTuple

from streamproc.errors import UsageError
from streamproc.market.chains import Link
from streamproc.messages.currencies import CURRENCY_CODES

# They have currency codes, but are priced in a currency as any other asset is.
_METALS = frozenset({"XAU", "XAG", "XPT", "XPD"})
_LARGEST_FACTOR = 1e6


class Moves(NamedTuple):
    """All that some shocks move."""

    # The factor by which each rate in the reporting currency is multiplied.
    factors: dict[str, float]
    # The assets among them whose own price holds, and which move only with what they are quoted in.
    carried: frozenset[str]

    @property
    def shares(self) -> dict[str, float]:
        """The moves as shares, by alphabet: 0.1 is a rise of 10%."""
        return {name: round(factor - 1, 12) for name, factor in sorted(self.factors.items())}


def moves_of(shocks: Mapping[str, float], reporting: str, links: Mapping[str, Link]) -> Moves:
    """Return what some shocks move, or raise UsageError if they make no sense together.

    A shock is a share. That to `CHF` is against the reporting currency, and that to `FUND/INDEX`
    moves `FUND` on top of `INDEX`. An asset with no shock keeps its price in its parent in `links`.
    """
    # What each name moves on top of. A currency with no shock moves on top of nothing.
    quoted_in = {name: link.parent for name, link in links.items() if is_quoted_as_asset(name)}
    own_factors = {}
    for shocked, share in shocks.items():
        name, _, counter = shocked.partition("/")
        quoted_in[name] = counter or reporting
        own_factors[name] = 1 + share

    factors: dict[str, float] = {}
    for name in quoted_in:
        for step in _path_from(name, quoted_in):
            if step in own_factors:
                factors[name] = factors.get(name, 1.0) * own_factors[step]
        if not 1 / _LARGEST_FACTOR < factors.get(name, 1.0) < _LARGEST_FACTOR:
            raise UsageError(f"the shock to {name} is too large")
    return Moves(factors, frozenset(factors.keys() - own_factors.keys()))


def is_quoted_as_asset(name: str) -> bool:
    """Return whether a name has a price in some currency, and so moves with that currency."""
    return name not in CURRENCY_CODES or name in _METALS


def _path_from(name: str, quoted_in: Mapping[str, str]) -> list[str]:
    """Return a name, what that moves on top of, and so on."""
    path = [name]
    while (counter := quoted_in.get(path[-1])) is not None:
        if counter in path:
            raise UsageError(f"{counter} is shocked against itself, by way of {path[-1]}")
        path.append(counter)
    return path
