"""Tells when one name is likely to be a mistyping of another.

A slip is one character added, dropped or changed, or two neighbours swapped.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache

from streamproc.messages.currencies import CURRENCY_CODES

# Runs of digits, and runs of letters. A capital after a small letter starts a new word.
_WORD = re.compile(r"\d+|[^\W\d_]+")
_NEW_WORD = re.compile(r"(?<=[a-z])(?=[A-Z])")
_ACCENT = re.compile("[\u0300-\u036f]")
# Shorter words, such as `uk` and `us` or `eur` and `zar`, are often one slip apart by design.
_SHORTEST_WORD_THAT_SLIPS = 4
_FAMILY_LETTERS = (set("abcdefgh"), set("xyz"))

_Words = tuple[str, ...]


def is_one_slip(name: str, other: str) -> bool:
    """Return whether two names differ by exactly one slip."""
    if name == other or abs(len(name) - len(other)) > 1:
        return False
    pairs = enumerate(zip(name, other, strict=False))
    first = next((at for at, (one, two) in pairs if one != two), min(len(name), len(other)))
    name, other = name[first:], other[first:]
    is_swap = name[:2] == other[1::-1] and name[2:] == other[2:]
    return is_swap or name[1:] in (other, other[1:]) or name == other[1:]


def squeeze(name: str) -> str:
    """Return a name without its capitals, accents, spaces and punctuation."""
    return "".join(_words(name))


class BookNames:
    """A set of books' names that can be searched for those which a name may be a mistyping of.

    Two names are alike if they differ only in capitals, accents and punctuation, by one slip in one
    word, or in that one leaves out the other's parents. Members of a family, such as `desk1` and
    `desk2` or `fund-a` and `fund-b`, are not. A search takes no longer in a larger set.
    """

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._by_spelling: dict[str, list[str]] = defaultdict(list)
        # By what is left of their names without one or more parents.
        self._by_ending: dict[str, list[str]] = defaultdict(list)
        # Two words that are a slip apart have a stub in common.
        self._words_by_stub: dict[str, list[str]] = defaultdict(list)
        self._known_words: set[str] = set()
        for name in names:
            self.add(name)

    def add(self, name: str) -> None:
        """Add a name that is not in the set yet."""
        words = _words(name)
        self._by_spelling[_spelling(words)].append(name)
        for ending in _endings(name):
            self._by_ending[ending].append(name)
        for word in set(words) - self._known_words:
            self._known_words.add(word)
            for stub in _stubs(word):
                self._words_by_stub[stub].append(word)

    def like(self, name: str) -> list[str]:
        """Return the other names in the set that are like this one, the most alike first."""
        words = _words(name)
        found = list(self._by_spelling.get(_spelling(words), ()))
        for at, word in enumerate(words):
            for other in self._words_like(word):
                mended = (*words[:at], other, *words[at + 1 :])
                found += self._by_spelling.get(_spelling(mended), ())
        for ending in _endings(name):
            found += self._by_spelling.get(_spelling(_words(ending)), ())
        found += self._by_ending.get(name, ())[:1]
        return [each for each in dict.fromkeys(found) if each != name]

    def _words_like(self, word: str) -> list[str]:
        near = {other for stub in _stubs(word) for other in self._words_by_stub.get(stub, ())}
        return sorted(other for other in near if _is_mistyping(word, other))


def _words(name: str) -> _Words:
    if not name.isascii():
        name = _ACCENT.sub("", unicodedata.normalize("NFKD", name))
    words = _WORD.findall(_NEW_WORD.sub(" ", name).casefold())
    return tuple(word.lstrip("0") or "0" for word in words)


def _spelling(words: _Words) -> str:
    """Join words. Numbers stay apart, or `1/11` would be `11/1`."""
    return "".join(f"{word}." if word.isdigit() else word for word in words)


def _endings(name: str) -> Iterator[str]:
    while name := name.partition("/")[2]:
        yield name


def _stubs(word: str) -> set[str]:
    """Return a word, and what is left of it without each of its letters in turn."""
    if word.isdigit() or len(word) < _SHORTEST_WORD_THAT_SLIPS - 1:
        return set()
    return {word, *(word[:at] + word[at + 1 :] for at in range(len(word)))}


@lru_cache(maxsize=4096)
def _is_mistyping(word: str, other: str) -> bool:
    if max(len(word), len(other)) < _SHORTEST_WORD_THAT_SLIPS or not is_one_slip(word, other):
        return False
    last_letters = {word[-1], other[-1]}
    is_lettered = word[:-1] == other[:-1] and any(map(last_letters.issubset, _FAMILY_LETTERS))
    return not (is_lettered or (_names_currencies(word) and _names_currencies(other)))


def _names_currencies(word: str) -> bool:
    """Return whether a word is a pair, such as `usdinr`."""
    return {word[:3].upper(), word[3:].upper()} <= CURRENCY_CODES
