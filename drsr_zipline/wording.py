"""Counts and lists as they read in a message."""

from collections.abc import Container, Iterable


def plural(count: int, noun: str, nouns: str = "") -> str:
    """Return "1 asset" or "1,200 assets". Give `nouns` where the plural is not the noun and an s."""
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {nouns or noun + 's'}"


def first_few(texts: Iterable[str], most: int = 4) -> str:
    """Join the first few texts with commas, and count the rest."""
    texts = list(texts)
    shown = ", ".join(texts[:most])
    if len(texts) <= most:
        return shown
    return f"{shown} and {len(texts) - most:,} more"


def listing(names: Iterable[object], most: int = 6) -> str:
    """Return the first few names, each quoted as Python would, and count the rest."""
    return first_few(map(repr, names), most)


def unused_name(name: str, taken: Container[str], numbered: str = "{name} ({number})") -> str:
    """Return the name or, if it is taken, the first `numbered` one that is free, as in "SAA (2)"."""
    candidate = name
    number = 1
    while candidate in taken:
        number += 1
        candidate = numbered.format(name=name, number=number)
    return candidate
