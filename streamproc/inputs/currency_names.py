"""Judges the currencies that the configuration and operators' commands name.

Any name may be an asset's, so most that are no currency's can only be warned of.
"""

import difflib
from collections.abc import Collection

from streamproc.errors import Refusal
from streamproc.inputs.spelling import is_one_slip
from streamproc.messages.currencies import CURRENCY_CODES, parse_currency, unit_of

# The most traded first, since that is the likeliest to have been meant.
MAJORS = ("USD", "EUR", "JPY", "GBP", "CHF", "AUD", "CAD", "NZD")
# Names in real use that look like a slip: coins, and ISO's codes for funds and past currencies.
_OTHER_UNITS = """
    BTC XBT ETH SOL XRP LTC BCH BNB ADA DOT DAI TRX UST USDT USDC USDE USDP USDS BUSD TUSD EURC
    EURS EURT CHE CHW CLF MXV USN USS RUR XEU
"""
_NO_SLIPS = frozenset(_OTHER_UNITS.split())
_NICKNAMES = {
    "DOLLAR": "USD",
    "YEN": "JPY",
    "POUND": "GBP",
    "STG": "GBP",
    "UKP": "GBP",
    "SFR": "CHF",
    "RMB": "CNY",
    "NIS": "ILS",
    "NTD": "TWD",
    "GOLD": "XAU",
    "SILVER": "XAG",
}


def parse_whole_currency(text: str) -> str:
    """Return a currency or asset in its one spelling. Refuse a name that no book can hold."""
    name = parse_currency(text)
    currency, per_whole = unit_of(name)
    if per_whole > 1:
        detail = f"{text} is a hundredth of {currency}, in which books hold it. Write {currency}"
        raise Refusal("malformed", f"{detail}, and give any amount in whole {currency}")
    # Only a code is refused for this, since tickers such as `BP.` end in a full stop.
    if name.endswith(".") and (code := name.rstrip(".")) in CURRENCY_CODES:
        raise Refusal("malformed", f"{name} is not a currency. Did you mean {code}?")
    return name


def major_like(name: str) -> str | None:
    """Return the major currency that a name is one slip from, unless it is a name in real use."""
    if name in CURRENCY_CODES or name in _NO_SLIPS:
        return None
    return _nearest_by_slip(name, MAJORS)


def describe_unpriced(name: str, priced: Collection[str]) -> str | None:
    """Say that a name is neither a currency's nor among the `priced`, with the nearest that is."""
    if name in CURRENCY_CODES or name in priced:
        return None
    said = f"{name} is not a currency, and no quote has priced it"
    if {name[:3], name[3:]} <= CURRENCY_CODES:
        return f"{said}. It looks like a pair: did you mean {name[:3]} or {name[3:]}?"
    nearest = _nearest(name, sorted(priced))
    return f"{said}. Did you mean {nearest}?" if nearest else said


def _nearest(name: str, priced: list[str]) -> str | None:
    if name in _NO_SLIPS:
        return _nearest_by_slip(name, [each for each in priced if each not in CURRENCY_CODES])
    return (
        _NICKNAMES.get(name)
        or _nearest_by_slip(name, [*priced, *MAJORS, *sorted(CURRENCY_CODES)])
        or next(iter(difflib.get_close_matches(name, priced, n=1, cutoff=0.75)), None)
    )


def _nearest_by_slip(name: str, known: Collection[str]) -> str | None:
    """Return the first known name that is a slip away. One with the same letters goes first."""
    near = [each for each in known if is_one_slip(name, each)]
    return min(near, key=lambda each: sorted(each) != sorted(name), default=None)
