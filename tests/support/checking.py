"""Asks an engine's check in the words of the HTTP route, and books what it was asked about."""

import json
from copy import deepcopy

import msgspec

from streamproc.messages.requests import Check
from tests.support.driving import Desk, change


def deal(pair, amount, price=None, **terms):
    """One trade's terms, as a check and a `trade` both take them."""
    return {"pair": pair, "amount": amount, **({"price": price} if price else {}), **terms}


def check(desk, *deals, book="desk", reserve=None):
    """The verdict on one trade, or on several as a package. `reserve` is an id."""
    asked = {"book": book, **(deals[0] if len(deals) == 1 else {"trades": deals})}
    if reserve:
        asked["reserve"] = {"id": reserve}
    request = msgspec.json.decode(json.dumps(asked), type=Check)
    return desk.engine.reserve(request, 0)[0] if reserve else desk.engine.check(request, 0)


def package(id, deals, ts, book="desk"):
    changes = [{"type": "trade", "id": f"{id}-{leg}", **terms} for leg, terms in enumerate(deals)]
    return change("package", id, ts, book, changes=changes)


def copy_of(desk):
    desk.save()
    copy = object.__new__(Desk)
    copy.engine, copy.stored = desk.engine, deepcopy(desk.stored)
    copy.restart()
    return copy
