"""Position changes with every term, stamped in seconds after `MONDAY`, and what they leave."""

from decimal import Decimal

from tests.support.driving import MONDAY, change


def at(seconds):
    return MONDAY + round(seconds * 1000)


def deal(id, pair, amount, price, second=1, **terms):
    return change("trade", id, at(second), pair=pair, amount=amount, price=price, **terms)


def amend(id, trade_id, second=2, **terms):
    return change("amend", id, at(second), trade_id=trade_id, **terms)


def cancel(id, trade_id, second=2, **terms):
    return change("cancel", id, at(second), trade_id=trade_id, **terms)


def cash(kind, id, currency, amount, second=1, **terms):
    return change(kind, id, at(second), currency=currency, amount=amount, **terms)


def package(id, *changes, second=2, book="desk"):
    """A change keeps its book only if that is not the default, and loses its stamp."""
    parts = [
        {key: value for key, value in part.items() if key != "ts" and value != "desk"}
        for part in changes
    ]
    return change("package", id, at(second), book, changes=parts)


def accept(about, book="desk", id=None):
    who = {"by": "risk-desk", "reason": "Checked"}
    return {"type": "accept", "id": id or f"accept {about}", "book": book, "about": about, **who}


def balances(desk, book="desk"):
    amounts = desk.snapshot(book)["balances"].items()
    return {currency: Decimal(amount) for currency, amount in amounts if amount != "0"}


def doubts(desk, book="desk"):
    return [(doubt["kind"], doubt["about"]) for doubt in desk.snapshot(book)["doubts"]]


def day_pnl(desk, book="desk"):
    return round(desk.snapshot(book)["pnl"]["day"], 6)
