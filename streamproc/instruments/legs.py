"""Legs: exact amounts by currency, and their arithmetic."""

from decimal import Context, Decimal, Inexact

from streamproc.messages.currencies import unit_of

# Wide enough for any sum of products of accepted numbers. Rounding would be a bug, and traps.
EXACT = Context(prec=150, traps=[Inexact])
ZERO = Decimal(0)

Legs = dict[str, Decimal]


def add_legs(balances: Legs, legs: Legs) -> None:
    """Add `legs` to `balances`, in place."""
    for currency, amount in legs.items():
        balances[currency] = EXACT.add(balances.get(currency, ZERO), amount)


def in_whole_units(name: str, amount: Decimal) -> tuple[str, Decimal]:
    """Return an amount's currency, and the amount in that: 250 `GBp` is 2.5 `GBP`."""
    currency, per_whole = unit_of(name)
    return currency, amount if per_whole == 1 else EXACT.divide(amount, per_whole)


def exchange(pair: str, amount: Decimal, price: Decimal) -> Legs:
    """Return a trade's legs, the base first: 100 EUR/USD at 1.25 is +100 EUR and -125 USD."""
    base, counter = pair.split("/")
    paid = EXACT.multiply(amount, price)
    return dict([in_whole_units(base, amount), in_whole_units(counter, paid.copy_negate())])


def format_amount(amount: Decimal) -> str:
    """Return an amount as text, with no exponent and no trailing zeros."""
    return f"{amount.normalize(EXACT):f}" if amount else "0"
