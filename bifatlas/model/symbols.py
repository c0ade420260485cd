"""Users' names as they are printed: tau1 as τ₁."""

from __future__ import annotations

import re
import unicodedata

from bifatlas.model.names import GREEK

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
# TeX has no commands for the Greek letters that look like Latin ones.
_LOOKALIKES = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_COMMANDS = {letter: _LOOKALIKES.get(letter, rf"\{word}") for word, letter in GREEK.items()}


def split_name(name: str) -> tuple[str, str]:
    """The stem and the subscript, each with Greek words as letters."""
    name = unicodedata.normalize("NFKC", name)
    match = re.fullmatch(r"([^_]+)_([^_]+)|([^\d_]+)(\d+)", name)
    stem, subscript = (match[1] or match[3], match[2] or match[4]) if match else (name, "")
    return GREEK.get(stem, stem), GREEK.get(subscript, subscript)


def plain(name: str) -> str:
    """The name in Unicode, for terminals and web pages."""
    stem, subscript = split_name(name)
    if subscript.isdigit():
        return stem + subscript.translate(_SUBSCRIPTS)
    return f"{stem}_{subscript}" if subscript else stem


def latex(name: str) -> str:
    """The name as LaTeX mathematics, without dollar signs. Words are upright."""
    stem, subscript = map(_tex, split_name(name))
    if not subscript:
        return stem
    return f"{stem}_{subscript}" if len(subscript) == 1 else f"{stem}_{{{subscript}}}"


def _tex(word: str) -> str:
    if len(word) == 1 and word.isalnum():
        return _COMMANDS.get(word, word)
    if not word or word.isdigit():
        return word
    letters = (f"{_COMMANDS[c]} " if c in _COMMANDS else c if c.isalnum() else r"\_" for c in word)
    return rf"\mathrm{{{''.join(letters)}}}"


def typeset(name: str) -> str:
    r"""The name for matplotlib: $\tau_1$."""
    return f"${latex(name)}$"
