"""Users' names: which are valid, which spellings mean the same, and what a typo meant."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Collection

from bifatlas.model import limits
from bifatlas.model.document import Fault

SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_NOT_IN_NAMES = SUPERSCRIPTS + "¼½¾⅐-⅞ⁿⁱ"
NAME = rf"[^\W\d_{_NOT_IN_NAMES}](?:[^\W{_NOT_IN_NAMES}]|[\u0300-\u036f])*"

_SPELLED = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma tau upsilon phi chi psi omega"
)
GREEK = dict(zip(_SPELLED.split(), "αβγδεζηθικλμνξοπρστυφχψω", strict=True))
GREEK |= {word.capitalize(): letter.upper() for word, letter in GREEK.items()}
_SPELL = {ord(letter): word for word, letter in GREEK.items()}

#: A name is suggested if it is this alike, which is difflib's own cutoff. Else so many are listed.
_ALIKE, _LISTED = 0.6, 12


def check_name(name: str) -> None:
    if not re.fullmatch(NAME, name):
        raise Fault(
            f"{name[:80]!r} is not a name: start with a letter, then use letters, digits and _"
        )
    if len(name) > limits.NAME_LENGTH:
        raise Fault(f"the name is longer than the limit of {limits.NAME_LENGTH} characters")


def _spelling(name: str) -> str:
    """The same for τ₁, τ1, tau_1 and tau1."""
    spelled = unicodedata.normalize("NFKC", name).translate(_SPELL)
    return re.sub(r"(?<=\D)_(?=\d)", "", spelled)


def find_name(name: str, known: Collection[str]) -> str | None:
    """The known name that `name` is, or is the only other spelling of."""
    if name in known:
        return name
    spelling = _spelling(name)
    matches = [other for other in known if _spelling(other) == spelling]
    return matches[0] if len(matches) == 1 else None


def suggest(name: str, known: Collection[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, or else all of them."""
    folded = _spelling(name[:80]).casefold()

    def likeness(other: str) -> float:
        candidate = _spelling(other).casefold()
        if sorted(candidate) == sorted(folded) and candidate != folded:
            return 0.9
        return difflib.SequenceMatcher(None, folded, candidate).ratio()

    ranked = sorted(known, key=likeness, reverse=True)
    if not ranked:
        return ""
    if likeness(ranked[0]) >= _ALIKE:
        return f"; did you mean {ranked[0]!r}?"
    return f"; choose from {', '.join(ranked[:_LISTED])}{', ...' * (len(ranked) > _LISTED)}"


def require_name(name: str, known: Collection[str], what: str) -> str:
    """As `find_name`, but an unknown name is a fault. `what` is, say, "a parameter"."""
    found = find_name(name, known)
    if found is None:
        raise Fault(f"{name[:80]!r} is not {what}{suggest(name, known)}")
    return found


def split_product(name: str, known: Collection[str]) -> list[str] | None:
    """Known names that run together give `name`, as β, S and I give βSI."""
    splits: dict[int, list[str]] = {0: []}
    for end in range(1, min(len(name), limits.NAME_LENGTH) + 1):
        for start in list(splits):
            if find_name(name[start:end], known):
                splits[end] = [*splits[start], name[start:end]]
                break
    return splits.get(len(name))
