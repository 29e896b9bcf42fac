"""Labels and names, in the forms in which they are compared."""

import re
import unicodedata

import numpy as np

from wate_dist.errors import printable

NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)", re.IGNORECASE | re.ASCII)
TRUTH = {"true": 1.0, "false": 0.0}
_SIGNS = str.maketrans("\N{MINUS SIGN}\N{FULLWIDTH HYPHEN-MINUS}\N{FULLWIDTH FULL STOP}", "--.")


def tidy(label: object) -> str:
    """A label or name without stray white space; whole numbers lose their '.0'."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    text = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
    text = text.rstrip("\0")  # the padding of fixed-width exports
    return printable(" ".join(unicodedata.normalize("NFC", text).split()))


def fold(label: object) -> str:
    return tidy(label).casefold()


def as_number(label: str) -> float | None:
    if not label.isascii():  # digits of other scripts, and their signs
        label = "".join(str(unicodedata.decimal(c, c)) for c in label)
        label = label.translate(_SIGNS)
    return float(label) if NUMBER.fullmatch(label) else TRUTH.get(label.casefold())


def sort_key(label: str) -> tuple[bool, float, str]:
    """Numbers by size, and then words by the alphabet."""
    number = as_number(label)
    return number is None, number or 0.0, label.casefold()


def decode(raw: bytes, encoding: str | None = None) -> str:
    """Text from a file that does not say how it is encoded, or says so wrongly."""
    for candidate in filter(None, (encoding, "utf-8", "cp1252")):
        try:
            return raw.decode(candidate)
        except (UnicodeError, LookupError):
            continue
    return raw.decode("latin-1")
