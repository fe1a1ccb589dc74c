"""Finds a pair in a heading, a series code, or the name of a sheet or file."""

import re
import unicodedata
from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

from streamproc.errors import Refusal
from streamproc.messages.currencies import CURRENCY_CODES, CurrencyPair, parse_pair

# The Federal Reserve's codes for countries, which FRED shares.
_FED = {
    "AL": ("AUD", "australia"), "BZ": ("BRL", "brazil"), "CA": ("CAD", "canada"),
    "CH": ("CNY", "china"), "DN": ("DKK", "denmark"), "EU": ("EUR", "euro area"),
    "HK": ("HKD", "hong kong"), "IN": ("INR", "india"), "JA": ("JPY", "japan"),
    "JP": ("JPY", "japan"), "KO": ("KRW", "korea"), "MA": ("MYR", "malaysia"),
    "MX": ("MXN", "mexico"), "NO": ("NOK", "norway"), "NZ": ("NZD", "new zealand"),
    "SD": ("SEK", "sweden"), "SF": ("ZAR", "south africa"), "SI": ("SGD", "singapore"),
    "SL": ("LKR", "sri lanka"), "SZ": ("CHF", "switzerland"), "TA": ("TWD", "taiwan"),
    "TH": ("THB", "thailand"), "UK": ("GBP", "united kingdom"), "US": ("USD", "united states"),
    "VE": ("VES", "venezuela"), "VZ": ("VES", "venezuela"),
}  # fmt: skip
_BANK_OF_ENGLAND = {
    "AD": "AUD", "CD": "CAD", "DK": "DKK", "ER": "EUR", "GB": "GBP", "HD": "HKD", "JY": "JPY",
    "ND": "NZD", "NK": "NOK", "SF": "CHF", "SG": "SGD", "SK": "SEK", "SR": "SAR", "TW": "TWD",
    "US": "USD", "ZR": "ZAR",
}  # fmt: skip
_ISO = "|".join(sorted(CURRENCY_CODES))
_PRICED_IN_DOLLARS = ("AUD", "EUR", "GBP", "NZD")
_ALSO_WORDS = ("all", "bob", "cup", "gel", "mad", "mop", "pen", "sos", "top")

# Looking ahead finds the pair in `DAT_EUR_USD`, where the first two words are none.
_TWO_CODES = re.compile(
    r"(?<![A-Z])(?=((?:FX)?([A-Z]{3})( ?/ ?|[-_ ]TO[-_ ]|[-_ ]PER[-_ ]|[-_.: ]?)([A-Z]{3}))(.?))",
    re.IGNORECASE,
)
# Letter case matters here: `GBp` is pence. Only a slash can join it to a name that is no currency.
_HUNDREDTH = "GBp|GBX|ZAc|ZAC|ILA|USc"
_NAME = "[A-Z0-9][A-Z0-9.]{1,15}"
_WITH_A_HUNDREDTH = re.compile(
    r"(?<![A-Za-z0-9.])"
    rf"(?:(?:{_NAME}/|(?:{_ISO})_?)(?:{_HUNDREDTH})|(?:{_HUNDREDTH})[/_]?(?:{_ISO}))"
    r"(?![A-Za-z])"
)


class Naming(NamedTuple):
    """A series' pair as its file names it. `base` is None for a bare currency, such as `USD`."""

    base: str | None
    counter: str
    # `USD/EUR` is euros per dollar on a trading desk, and dollars per euro to a statistician.
    either_way: bool = False


def spelling(pair: CurrencyPair) -> str:
    joined = pair.base + pair.counter
    short = len(pair.base) == len(pair.counter) == 3 and joined.isalpha()
    return joined if short else str(pair)


@lru_cache(maxsize=4096)
def pair_in(text: str) -> Naming | None:
    """The pair that the text names anywhere in it."""
    text = unicodedata.normalize("NFKC", text[:300]).strip()
    for find in (_in_hundredths, _series_code, _fed_description, _codes, _asset, _currency_names):
        naming = find(text)
        if naming and naming.base != naming.counter:
            return naming
    return None


def pair_in_cell(cell: str) -> Naming | None:
    """In a column of pairs, anything that the engine takes for one is one."""
    try:
        return pair_in(cell) or Naming(*parse_pair(cell.strip()))
    except Refusal:
        return None


def currency_in(text: str) -> str | None:
    code = unicodedata.normalize("NFKC", text).strip().upper()
    return code if code in CURRENCY_CODES else None


def without_pair(heading: str) -> str:
    """`EURUSD Close` is `Close`."""
    heading = _WITH_A_HUNDREDTH.sub("", heading)
    found = _find_codes(heading)
    return heading.replace(found[1], "").replace("=X", "") if found else heading


def _against_dollar(currency: str, *, either_way: bool = False) -> Naming:
    if currency in _PRICED_IN_DOLLARS:
        return Naming(currency, "USD", either_way)
    return Naming("USD", currency, either_way)


_SERIES_CODES: dict[str, Callable[[re.Match[str]], Naming]] = {
    # FRED: DEXUSEU is dollars per euro.
    r"(?<![A-Z])[DA]?EX([A-Z]{2})([A-Z]{2})(?![A-Z])": lambda code: Naming(
        _FED[code[2]][0], _FED[code[1]][0]
    ),
    # H.10: RXI$US_N.B.EU is dollars per euro, and RXI_N.B.JA yen per dollar.
    r"^(?:H10/)*RXI\$US_N\.[A-Z]+\.([A-Z]{2})$": lambda code: Naming(_FED[code[1]][0], "USD"),
    r"^(?:H10/)*RXI_N\.[A-Z]+\.([A-Z]{2})$": lambda code: Naming("USD", _FED[code[1]][0]),
    # The ECB and the Bundesbank: EXR.D.USD.EUR.SP00.A is dollars per euro.
    r"(?<![A-Z])[DMQAB]\.([A-Z]{3})\.([A-Z]{3})\.[A-Z]": lambda code: Naming(code[2], code[1]),
    r"\b1 ([A-Z]{3}) = (?:\.\.\.|…|X) ([A-Z]{3})\b": lambda code: Naming(code[1], code[2]),
    # The Bank of England: XUDLERD is euros per dollar, and XUDLERS euros per pound.
    r"(?<![A-Z])XU[DMQA][LA]([A-Z]{2})([DS])(?![A-Z])": lambda code: Naming(
        "USD" if code[2] == "D" else "GBP", _BANK_OF_ENGLAND[code[1]]
    ),
    # Yahoo's EUR=X is euros per dollar. Reuters and Bloomberg follow the market.
    rf"(?<![A-Z/])({_ISO})=X(?![A-Z])": lambda code: Naming("USD", code[1]),
    rf"^({_ISO})(?:=| (?:BGN )?CURNCY)$": lambda code: _against_dollar(code[1]),
}


def _in_hundredths(text: str) -> Naming | None:
    found = _WITH_A_HUNDREDTH.search(text)
    try:
        return Naming(*parse_pair(found[0])) if found else None
    except Refusal:
        return None


def _series_code(text: str) -> Naming | None:
    for pattern, meaning in _SERIES_CODES.items():
        if code := re.search(pattern, text.upper()):
            try:
                return meaning(code)
            except KeyError:
                continue
    return None


def _fed_description(text: str) -> Naming | None:
    """`JAPAN -- SPOT EXCHANGE RATE, YEN/US$`."""
    lower = text.lower()
    if "spot exchange rate" not in lower and "us$" not in lower:
        return None
    named = {currency for currency, country in _FED.values() if re.search(rf"\b{country}\b", lower)}
    named.discard("USD")
    return _against_dollar(named.pop(), either_way=True) if len(named) == 1 else None


def _find_codes(text: str) -> re.Match[str] | None:
    for found in _TWO_CODES.finditer(text):
        _, first, joint, second, after = found.groups()
        if not (currency_in(first) and currency_in(second)):
            continue
        # `EURUSDDaily` is a pair, and `all_usd` and `EUR audit` are not.
        words = first.lower() in _ALSO_WORDS or second.lower() in _ALSO_WORDS
        if not joint or not (after.isalpha() or (words and not found[1].isupper())):
            return found
    return None


def _codes(text: str) -> Naming | None:
    found = _find_codes(text)
    if found is None:
        return None
    first, joint, second = (part.upper() for part in found.groups()[1:4])
    if "PER" in joint:
        return Naming(second, first)
    return Naming(first, second, either_way="/" in joint or "TO" in joint)


def _asset(text: str) -> Naming | None:
    found = re.fullmatch(r"([A-Z0-9][A-Z0-9.]{1,15})/([A-Z]{3})", text.upper())
    return Naming(found[1], found[2]) if found and currency_in(found[2]) else None


def _currency_names(text: str) -> Naming | None:
    """`US dollar/Euro` and `Japanese Yen to One U.S. Dollar`: the first, per the second."""
    lower = text.lower().replace("u.s.", "us")
    if not re.search(r"/| to | per ", lower):
        return None
    pattern, codes = _english_names()
    names = pattern.findall(lower)
    return Naming(codes[names[1]], codes[names[0]], either_way=True) if len(names) == 2 else None


@cache
def _english_names() -> tuple[re.Pattern[str], dict[str, str]]:
    from babel.numbers import get_currency_name

    codes = {get_currency_name(code, locale="en").lower(): code for code in sorted(CURRENCY_CODES)}
    codes |= {"sterling": "GBP", "uk pound": "GBP", "renminbi": "CNY", "yen": "JPY"}
    codes |= {"chinese yuan renminbi": "CNY", "uk pound sterling": "GBP"}
    names = "|".join(map(re.escape, sorted(codes, key=len, reverse=True)))
    return re.compile(rf"\b({names})s?\b"), codes
