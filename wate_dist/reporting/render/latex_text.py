"""Any text as LaTeX that compiles with no package, under pdfLaTeX too."""

import re
import unicodedata

_ESCAPES = {
    **{symbol: f"\\{symbol}" for symbol in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a row's \\, these two would be read as its arguments
    "*": "{*}",
    "\n": " ",
    "\N{NO-BREAK SPACE}": "~",
    "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
    "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    "\N{MINUS SIGN}": "$-$",
}
_MATH = {
    "≈": "approx", "≠": "neq", "→": "rightarrow", "←": "leftarrow", "↑": "uparrow",
    "↓": "downarrow", "∞": "infty", "√": "surd", "∑": "Sigma", "∆": "Delta", "′": "prime",
    "⩾": "geq", "⩽": "leq", "∼": "sim", "«": "ll", "»": "gg",
}  # fmt: skip
_NATIVE = "‘’“”–—…†‡•‰€™ŁłŒœı"  # beyond Latin-1, pdfLaTeX has these by itself
_NEED_A_PACKAGE = "ÐðÞþ"
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (?!OMICRON|FINAL)(\w+)")
_GREEK_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"  # the others look like Latin letters, and have no command


def _greek(c: str) -> str | None:
    found = _GREEK.fullmatch(unicodedata.name(c, ""))
    if not found or not (c in _GREEK_CAPITALS or "α" <= c <= "ω"):
        return None
    name = found[2].lower().replace("lamda", "lambda")
    return f"$\\{name if found[1] == 'SMALL' else name.title()}$"


def _in_latin_letters(c: str) -> str:
    """For pdfLaTeX, whose default fonts lack it: its plain form, or else its code point."""
    letter, *marks = list(unicodedata.normalize("NFD", c))
    if letter.isascii() and letter.isalpha():
        accents = [_ACCENTS[mark] for mark in marks if mark in _ACCENTS]
        return f"\\{accents[0]}{{{letter}}}" if accents else letter
    plain = unicodedata.normalize("NFKC", c)
    if plain != c and all(map(_is_plain, plain)):
        return "".join(map(character, plain))
    return f"{{[}}U+{ord(c):04X}]"


def _is_plain(c: str) -> bool:
    return (
        c in _NATIVE or c in _ESCAPES or (c <= "ÿ" and c.isprintable() and c not in _NEED_A_PACKAGE)
    )


def character(c: str) -> str:
    if c in _MATH:
        return f"$\\{_MATH[c]}$"
    if _is_plain(c):
        return _ESCAPES.get(c, c)
    if not c.isprintable():
        return " " if c.isspace() else ""
    # XeLaTeX and LuaLaTeX define \Umathcode, and take any character that their font has.
    return _greek(c) or rf"\ifdefined\Umathcode {c}\else {_in_latin_letters(c)}\fi{{}}"


def escape(text: str) -> str:
    return re.sub(r"(?<![^ (])-(?=\d)", "$-$", "".join(map(character, text)))
