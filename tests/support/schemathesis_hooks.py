"""Steers Schemathesis, which loads this file. Nothing here changes how a reply is judged."""

import collections
import itertools
import json
import os

import schemathesis

# A random name would seldom get past the first check, to the code that works out an answer.
_KNOWN = {
    "book": ["desk", "desk/spot", "other", "new"],
    "pair": ["EURUSD", "USDJPY", "EURJPY", "GBPUSD"],
    "currency": ["EUR", "USD", "JPY", "GBp"],
    "dealt_currency": [None, "EUR", "USD"],
    "fee_currency": [None, "USD"],
    "side": [None, "buy", "sell"],
    "limit": ["var", "loss_day", "position:EUR", "data"],
    "day": ["brexit", "2015-01-15"],
    "after": ["latest", "0-0", "0-0.0-0", ""],
    "file": ["main.js", "page.css", "icon.svg"],
}
_TOKENS = os.environ.get("FUZZ_TOKENS", "").split()
_TURNS = collections.defaultdict(itertools.count)  # by route


@schemathesis.serializer("application/x-ndjson", "application/jsonl", "application/x-jsonlines")
def json_lines(context, value):
    items = value if isinstance(value, list) else [value]
    return "\n".join(json.dumps(item, default=repr) for item in items).encode()


@schemathesis.hook
def before_call(context, case, **_):
    """Give most requests names that the server knows, and send the tokens in turn."""
    turn = next(_TURNS[case.operation.path])
    if turn % 5 != 4:
        if case.operation.path == "/v1/check" and isinstance(case.body, dict):
            case.body = _with_one_form_of_check(case.body)
        if case.operation.path == "/v1/stress" and isinstance(case.body, dict):
            case.body = case.body | {"day": None if case.body.get("shocks") else ""}
        case.body = _with_known_names(case.body, turn)
        case.query = _with_known_names(case.query, turn)
        case.headers.pop("Last-Event-ID", None)
        case.path_parameters = _with_known_names(case.path_parameters, turn)
    if _TOKENS:
        case.headers["Authorization"] = f"Bearer {_TOKENS[turn % len(_TOKENS)]}"


def _with_one_form_of_check(check):
    """A check has either `trades` or one trade's terms, which its schema does not say."""
    if check.get("trades"):
        return {key: check[key] for key in ("book", "trades", "reserve") if key in check}
    return check | {"pair": check.get("pair") or "", "amount": check.get("amount") or 1}


def _with_known_names(value, turn):
    if isinstance(value, list):
        return [_with_known_names(item, turn) for item in value]
    if not isinstance(value, dict):
        return value
    changed = {}
    for key, item in value.items():
        if key in _KNOWN and isinstance(item, str):
            changed[key] = _KNOWN[key][turn % len(_KNOWN[key])]
        elif key == "shocks" and isinstance(item, dict):
            changed[key] = dict(zip(["EUR", "USDJPY", "GBP"], item.values(), strict=False))
        else:
            changed[key] = _with_known_names(item, turn)
    return changed
