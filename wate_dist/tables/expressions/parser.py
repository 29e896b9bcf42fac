"""From the text of an expression or formula to its tree."""

import re
from dataclasses import dataclass
from typing import NamedTuple, Self

from wate_dist.errors import InputError, unknown
from wate_dist.tables.expressions import vocabulary as words
from wate_dist.tables.expressions.nodes import (
    Call,
    Chain,
    Constant,
    Items,
    Name,
    Node,
    Prefix,
    names_in,
    walk,
)

MAX_TERMS = 1000
MAX_DEPTH = 100
MAX_CHARACTERS = 100_000

_TOKEN = re.compile(
    r"""`(?P<quoted>[^`]*)`
    | (?P<text>"[^"]*" | '[^']*')
    | (?P<date>[0-9]{4}-[01][0-9]-[0-3][0-9] | (?:19|20)[0-9]{2}([-/])[0-9]{1,2}\4[0-9]{1,2}
        | [0-9]{1,2}([-/.])[0-9]{1,2}\5(?:19|20)[0-9]{2}) (?![\w.])
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?) L?
    | (?P<name>(?:splines::)?[^\W\d][\w.]*)
    | (?P<symbol>%in% | %/% | %% | \*\* | // | && | \|\| | [<>=!]= | \S)""",
    re.VERBOSE,
)
_TRUTH = {"True": True, "TRUE": True, "False": False, "FALSE": False}
_ADVICE = {
    "=": "to compare, write ==",
    ".": "'.' for all other columns is not supported: name them, or list them in covariates",
    "is": "to test for a missing value, write is.na(x)",
    "~": "give only a formula's right side, and remove all up to the '~'",
    "$": "write the column's name alone",
    '"': "a quote is not closed",
    "'": "a quote is not closed",
}
_OFFSET = (
    "offset() is not supported. Enter its content as an ordinary term, such as log(time), "
    "or derive a rate and use that as the outcome"
)


class ExpressionError(Exception):
    """A fault in an expression. `Source.error` adds the setting that it came from."""


class _Token(NamedTuple):
    kind: str
    text: str


_END = _Token("end", "")


class _Parser:
    def __init__(self, key: str, text: str, functions: tuple[str, ...]) -> None:
        self._key, self._functions = key, functions
        found = ((str(match.lastgroup), match) for match in _TOKEN.finditer(text))
        self._tokens = [_END, _END, *reversed([_Token(kind, m[kind]) for kind, m in found])]
        self._depth = 0

    def _at(self, *symbols: str, ahead: int = 0) -> bool:
        token = self._tokens[-1 - ahead]
        return token.kind == "symbol" and token.text in symbols

    def _take(self, symbol: str) -> bool:
        return self._at(symbol) and bool(self._tokens.pop())

    def _out_of_place(self) -> ExpressionError:
        kind, text = self._tokens[-1]
        if kind == "end":
            return ExpressionError("it ends too soon. Check its brackets and operators")
        backticks = "put backticks round a name that has spaces or symbols"
        return ExpressionError(f"{text!r} is out of place; {_ADVICE.get(text, backticks)}")

    def _infix(self) -> str:
        (kind, text), following = self._tokens[-1], self._tokens[-2]
        if kind == "name":
            pair = f"{text} {following.text}".lower()
            return pair if pair == "not in" else text.lower()
        return {"^": "**"}.get(text, text) if kind == "symbol" else ""

    def whole(self) -> Node:
        tree = self._expression()
        if self._tokens[-1] is not _END:
            raise self._out_of_place()
        _check_depth(max(depth for _, depth in walk(tree)))
        return tree

    def _expression(self, floor: int = 0) -> Node:
        """Everything that binds more tightly than `floor`."""
        self._depth += 1
        _check_depth(self._depth)
        left = self._operand()
        while (level := words.PRECEDENCE.get(self._infix(), 0)) > floor:
            operands, operators = [left], []
            while words.PRECEDENCE.get(operator := self._infix()) == level:
                del self._tokens[-len(operator.split()) :]
                operators.append(operator)
                operands.append(self._expression(level - (level == words.POWER)))
            if len(operands) > MAX_TERMS:
                raise ExpressionError(
                    f"it joins {len(operands):,} terms, and the limit is {MAX_TERMS:,}. "
                    "Compute it in steps, or before the analysis"
                )
            left = Chain(tuple(operands), tuple(operators))
        self._depth -= 1
        return left

    def _operand(self) -> Node:
        kind, text = self._tokens[-1]
        if kind == "end" or (kind == "symbol" and text not in (*words.PREFIXES, "(", "[")):
            raise self._out_of_place()
        self._tokens.pop()
        if kind == "quoted":
            return Name(text)
        if kind == "text":
            return Constant(text[1:-1])
        if kind == "date":  # nobody means 2018-10-15 as a subtraction
            return Call("as.Date", (Constant(text),))
        if kind == "number":
            return Constant(int(text) if text.isdigit() and len(text) < 20 else float(text))
        if text in words.PREFIXES:
            return Prefix(text, self._expression(words.PREFIXES[text]))
        if text == "[":
            return Items(self._items("]"), "[")
        if text == "(":
            first = self._expression()
            if self._take(")"):
                return first
            if not self._take(","):
                raise self._out_of_place()
            return Items((first, *self._items(")")), "(")
        if self._take("("):
            return Items(self._items(")"), "c(") if text == "c" else self._call(text)
        return Constant(_TRUTH[text]) if text in _TRUTH else Name(text)

    def _argument(self, closing: str, constants: dict[str, bool | None]) -> Node:
        """NA, T and F are names of columns too, so they are constants only in some places."""
        kind, text = self._tokens[-1]
        if kind == "name" and text in constants and self._at(",", closing, ahead=1):
            self._tokens.pop()
            found: Node = Constant(constants[text])
        else:
            found = self._expression()
        if not self._take(",") and not self._at(closing):
            raise self._out_of_place()
        return found

    def _items(self, closing: str) -> tuple[Node, ...]:
        items = []
        while not self._take(closing):
            items.append(self._argument(closing, {"NA": None}))
        return tuple(items)

    def _call(self, spelling: str) -> Call:
        spelling = re.sub(r"^(np\.|pd\.|splines::)", "", spelling)
        function = words.SYNONYMS.get(spelling, spelling)
        if function == "offset":
            raise ExpressionError(_OFFSET)
        if function not in self._functions:
            raise unknown(f"function in {self._key}", spelling, [*self._functions, *words.SYNONYMS])
        constants: dict[str, bool | None] = {"NA": None} if function == "ifelse" else {}
        arguments, keywords = [], []
        while not self._take(")"):
            if self._tokens[-1].kind == "name" and self._at("=", ahead=1):
                key, _ = self._tokens.pop().text, self._tokens.pop()
                keywords.append((key, self._argument(")", constants | {"T": True, "F": False})))
            else:
                arguments.append(self._argument(")", constants))
        return Call(spelling, tuple(arguments), tuple(keywords))


def _check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise ExpressionError(f"it is nested over {MAX_DEPTH} deep. Compute it in steps")


def _error(key: str, text: str, cause: object) -> InputError:
    shown = text if len(text) <= 200 else f"{text[:200]}..."
    return InputError(f"Cannot use {key}={shown!r}: {str(cause).rstrip('.')}.")


@dataclass(frozen=True)
class Source:
    key: str  # the setting that it came from
    text: str  # as the user wrote it
    tree: Node

    @property
    def names(self) -> tuple[str, ...]:
        """The columns that it uses."""
        return names_in(self.tree)

    def error(self, cause: object) -> InputError:
        return _error(self.key, self.text, cause)

    @classmethod
    def parse(cls, key: str, text: object, formula: bool = False) -> Self:
        if not isinstance(text, str | int) or not str(text).strip():
            if hasattr(text, "shape"):
                raise InputError(
                    f"{key} must be an expression in quotes, such as 'age > 40', and not a "
                    f"{type(text).__name__}. To use those values, add them to the table as a "
                    "column, and give its name."
                )
            raise InputError(f"{key} must be text, such as 'age + log(income)', not {text!r}.")
        functions = (*words.ROW_FUNCTIONS, *((*words.BASES, "Treatment") if formula else ()))
        try:
            if len(str(text)) > MAX_CHARACTERS:
                raise ExpressionError(f"it has over {MAX_CHARACTERS:,} characters. Shorten it")
            return cls(key, str(text), _Parser(key, str(text), functions).whole())
        except ExpressionError as error:
            raise _error(key, str(text), error) from None
