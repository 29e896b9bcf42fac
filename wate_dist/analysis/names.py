"""Column names inside formulas and expressions.

Each name is replaced by a placeholder before anything is parsed as code, so a column can be
called anything; and the only functions that can be called are the ones listed here.
"""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from wate_dist.errors import InputError, unknown

MATH: dict[str, np.ufunc] = {
    name: getattr(np, name)
    for name in (
        "log",
        "log2",
        "log10",
        "log1p",
        "exp",
        "sqrt",
        "abs",
        "floor",
        "minimum",
        "maximum",
    )
}
_FORMULA_FUNCTIONS = ("I", "C", "poly", "bs", "cr", "center", "scale", "Treatment")
_LOGIC = {"and": "and", "or": "or", "not": "not", "&": "and", "|": "or"}
_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]*)`
    | (?P<literal>"[^"\\]*" | '[^'\\]*' | (?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
    | (?P<name>[^\W\d][\w.]*) (?=\s*(?P<next>\(|=(?!=))?)
    | (?P<symbol>[-+*/^:<>=!&|%,~()\[\]\s])
    | (?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)


@dataclass(frozen=True)
class Source:
    key: str  # the setting that it came from
    text: str  # as the user wrote it
    code: str  # with placeholders
    names: tuple[str, ...]  # the columns, in the order of their placeholders

    @staticmethod
    def placeholder(position: int) -> str:
        return f"_c{position}_"

    @property
    def columns(self) -> dict[str, str]:
        """Column names by placeholder."""
        return {self.placeholder(i): name for i, name in enumerate(self.names)}

    def restore(self, code: str) -> str:
        """Put the column names back into text that has placeholders."""
        columns = self.columns
        return re.sub(r"_c\d+_", lambda found: columns.get(found[0], found[0]), code)

    def error(self, cause: object) -> InputError:
        reason = self.restore(str(cause).strip().partition("\n")[0]).rstrip(".")
        return InputError(
            f"Cannot use {self.key}={self.text!r}: {reason}. "
            "Put backticks round a name that has spaces or symbols."
        )

    @classmethod
    def parse(cls, key: str, text: object, formula: bool = False) -> Self:
        names: list[str] = []
        functions = [*MATH, *(_FORMULA_FUNCTIONS if formula else ())]
        if not isinstance(text, str | int) or not str(text).strip():
            raise InputError(f"{key} must be text, such as 'age + log(income)', not {text!r}.")

        def translate(token: re.Match[str]) -> str:
            word = token[0]
            if not formula and word in _LOGIC:
                return f" {_LOGIC[word]} "
            if token["other"]:
                raise cls(key, str(text), "", ()).error(f"{word!r} is out of place")
            if token["next"] == "(":
                if word.removeprefix("np.") not in functions:
                    raise unknown(f"function in {key}", word, functions)
                return word.removeprefix("np.")
            if token["next"] or word in ("True", "False") or token["literal"] or token["symbol"]:
                return "**" if word == "^" else word  # in Python, ^ would be exclusive or
            name = token["name"] or token["quoted"]
            if name not in names:
                names.append(name)
            return cls.placeholder(names.index(name))

        code = _TOKEN.sub(translate, str(text))
        return cls(key, str(text), " ".join(code.splitlines()).strip(), tuple(names))


def parse_formula(key: str, text: object) -> Source | None:
    if text is None:
        return None
    source = Source.parse(
        key, text.strip().removeprefix("~") if isinstance(text, str) else text, True
    )
    if "~" in source.code:
        raise InputError(f"{key} takes only a formula's right side. Remove all up to the '~'.")
    return source
