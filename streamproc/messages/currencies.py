"""Names of currencies, assets and the pairs that quote them."""

import re
from functools import lru_cache
from typing import NamedTuple

from streamproc.errors import Refusal

# ISO 4217, with the withdrawn codes that rate histories still hold, and the offshore yuan.
_CODES = """
    AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP
    BYN BZD CAD CDF CHF CLP CNH CNY COP CRC CUP CVE CYP CZK DJF DKK DOP DZD EEK EGP ERN ETB EUR
    FJD FKP GBP GEL GHS GIP GMD GNF GTQ GYD HKD HNL HRK HTG HUF IDR ILS INR IQD IRR ISK JMD JOD
    JPY KES KGS KHR KMF KPW KRW KWD KYD KZT LAK LBP LKR LRD LSL LTL LVL LYD MAD MDL MGA MKD MMK
    MNT MOP MRU MTL MUR MVR MWK MXN MYR MZN NAD NGN NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN
    PYG QAR ROL RON RSD RUB RWF SAR SBD SCR SDG SEK SGD SHP SIT SKK SLE SOS SRD SSP STN SVC SYP
    SZL THB TJS TMT TND TOP TRL TRY TTD TWD TZS UAH UGX USD UYU UZS VES VND VUV WST XAF XAG XAU
    XCD XCG XDR XOF XPD XPF XPT YER ZAR ZMW ZWG
"""
CURRENCY_CODES = frozenset(_CODES.split())

# Hundredths of a currency. Each has one spelling here, which no other name can have, since all
# others are in capitals. Feeds also write three of them with a code of their own.
_HUNDREDTHS_OF = {"GBp": "GBP", "ZAc": "ZAR", "ILa": "ILS", "USc": "USD"}
_HUNDREDTHS_BY_CODE = {"GBX": "GBp", "ZAC": "ZAc", "ILA": "ILa"}

_NAME = r"[A-Z0-9][A-Z0-9.]{1,15}"
_CURRENCY = re.compile(_NAME, re.ASCII | re.IGNORECASE)
_PAIR = re.compile(rf"([A-Z]{{3}})([A-Z]{{3}})|({_NAME})[/_]({_NAME})", re.ASCII | re.IGNORECASE)


class CurrencyPair(NamedTuple):
    """Two currencies that are quoted against each other.

    EUR/USD at 1.25 means that one euro, the base, costs 1.25 dollars, the counter.
    """

    base: str
    counter: str

    def __str__(self) -> str:
        return f"{self.base}/{self.counter}"

    @property
    def inverse(self) -> "CurrencyPair":
        """The same two currencies the other way round."""
        return CurrencyPair(self.counter, self.base)


class Unit(NamedTuple):
    """What an amount or a price is counted in: a currency, or a part of one such as pence."""

    currency: str
    # How many of the unit make one of the currency.
    per_whole: int


def unit_of(name: str) -> Unit:
    """Return the unit that a parsed name stands for: `GBp` is a hundredth of `GBP`."""
    whole = _HUNDREDTHS_OF.get(name)
    return Unit(whole, 100) if whole else Unit(name, 1)


def parse_currency(text: str) -> str:
    """Return the name of a currency, an asset or a hundredth in its one spelling, or refuse it."""
    if not _CURRENCY.fullmatch(text):
        raise Refusal("malformed", f"{text[:40]!r} is not a currency or asset, such as USD")
    return _spell(text)


@lru_cache(maxsize=8192)
def parse_pair(text: str) -> CurrencyPair:
    """Return a pair, or refuse it. `EURUSD`, `EUR/USD`, `EUR_USD` and `eurusd` are one pair."""
    match = _PAIR.fullmatch(text)
    if not match:
        raise Refusal("malformed", f"{text[:40]!r} is not a pair, such as EURUSD or SP500/USD")
    names = [name for name in match.groups() if name]
    base, counter = map(_spell, names)
    if unit_of(base).currency == unit_of(counter).currency:
        # `GBX/GBP` is how a feed prices pence that a book holds as an asset.
        base, counter = (name.upper() for name in names)
    if base == counter:
        raise Refusal("malformed", f"the pair {text!r} has the same currency on both sides")
    return CurrencyPair(base, counter)


@lru_cache(maxsize=8192)
def parse_whole_pair(text: str) -> tuple[CurrencyPair, int, int]:
    """Return a pair in whole currencies, and what to multiply and divide its price by.

    `ACME/GBp` at 250 is `ACME/GBP` at 250 times 1 over 100.
    """
    base, counter = map(unit_of, parse_pair(text))
    return CurrencyPair(base.currency, counter.currency), base.per_whole, counter.per_whole


def _spell(name: str) -> str:
    if name in _HUNDREDTHS_OF:
        return name
    return _HUNDREDTHS_BY_CODE.get(name.upper(), name.upper())
