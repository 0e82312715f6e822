"""The ways in which people write the same word or sign."""

import unicodedata

MINUS_SIGNS = dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013\u2014"), "-")


def keyword(text: str) -> str:
    """A key or header in the form in which it is looked up: any case, ligatures undone."""
    return unicodedata.normalize("NFKC", text).strip().casefold()
