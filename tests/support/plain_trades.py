"""A trade's terms and corrections as docs/messages.md words them. Nothing from streamproc."""

from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import NamedTuple

TERMS = ("pair", "amount", "side", "dealt_currency", "price", "value_date", "fee", "fee_currency")
SELLING = ("sell", "s", "sold", "sld")


def exact(number):
    return Decimal(str(number))


def amended(terms, change):
    """Return the terms with those that a trade or an amend gives in their place."""
    given = {name: change[name] for name in TERMS if name in change}
    if "side" in given and "amount" not in given:
        given["amount"] = abs(exact(terms["amount"]))
    return terms | given


def currencies_of(terms):
    """Return the currency that a trade is dealt in, and then the other."""
    first, second = terms["pair"].split("/")
    return (second, first) if terms.get("dealt_currency") == second else (first, second)


def value_date_of(terms):
    return date.fromisoformat(terms["value_date"]) if "value_date" in terms else None


def legs_of(terms, price=None):
    """Return what a trade adds in each of its two currencies, at its own price or another."""
    price, amount = exact(price or terms["price"]), exact(terms["amount"])
    if terms.get("side", "buy").lower() in SELLING:
        amount = -abs(amount)
    dealt, other = currencies_of(terms)
    paid = amount * price if terms["pair"].startswith(dealt) else round(amount / price, 12)
    return {dealt: amount, other: -paid}


def fee_of(terms):
    """Return what a trade's fee adds, by currency."""
    currency = terms.get("fee_currency", terms["pair"].split("/")[1])
    return {currency: -exact(terms["fee"])} if terms.get("fee") else {}


def is_same_deal(terms, others):
    """Say whether two sets of terms differ in nothing but their fees."""
    if terms is None or others is None:
        return terms is others
    return legs_of(terms) == legs_of(others) and value_date_of(terms) == value_date_of(others)


@dataclass
class Suspense:
    """The gain of an off-market trade."""

    currency: str
    value_date: date | None
    amount: Decimal
    is_stated: bool = False  # a statement has given the cash, with this amount in it


class Moment(NamedTuple):
    """A change's place in its book's history. Its order of arrival decides a tie."""

    ts: int
    arrival: int


@dataclass
class PlainTrade:
    message: dict
    moment: Moment
    corrections: list = field(default_factory=list)  # each with its moment, as they arrived
    fair_price: float | None = None  # only while the trade is in doubt
    doubted_at: int | None = None
    suspense: Suspense | None = None

    @property
    def cancelled_at(self):
        return next((each["ts"] for each, _ in self.corrections if each["type"] == "cancel"), None)

    def versions(self):
        """Return each moment at which the terms changed, with the terms. A cancel's are None."""
        versions = [(self.moment, amended({}, self.message))]
        for correction, moment in sorted(self.corrections, key=lambda each: each[1]):
            counts_from = moment._replace(ts=max(moment.ts, self.moment.ts))
            if correction["type"] == "cancel":
                return [*versions, (counts_from, None)]
            versions.append((counts_from, amended(versions[-1][1], correction)))
        return versions

    @property
    def terms(self):
        return self.versions()[-1][1]

    def steps(self):
        """Return what the trade has done to its book: a moment, terms, and 1 to add them or -1."""
        steps, before = [], None
        for moment, terms in self.versions():
            steps += [(moment, each, sign) for each, sign in ((before, -1), (terms, 1)) if each]
            before = terms
        return steps
