"""Names and numbers as a design prints them."""

import unicodedata


def printable(name: str) -> str:
    r"""A name on one line, without control characters.

    >>> printable("a\tb")
    'a\\tb'
    """
    return "".join(
        c.encode("unicode_escape").decode() if unicodedata.category(c) in ("Cc", "Cs") else c
        for c in name
    )
