"""An expression in words, for a methods text that holds no code."""

from wate_dist.errors import printable
from wate_dist.results.labels import Labels, series
from wate_dist.tables.expressions import vocabulary
from wate_dist.tables.expressions.formulas import bare
from wate_dist.tables.expressions.nodes import Call, Chain, Constant, Items, Name, Node, Prefix

_OPERATORS = {
    **dict.fromkeys(("or", "|", "||"), "or"),
    **dict.fromkeys(("and", "&", "&&"), "and"),
    **dict.fromkeys(("in", "%in%"), "was"),
    **dict.fromkeys(("%", "%%"), "modulo"),
    **dict.fromkeys(("//", "%/%"), "divided without remainder by"),
    "==": "was",
    "!=": "was not",
    "not in": "was not",
    "<": "was below",
    ">": "was above",
    "<=": "was at most",
    ">=": "was at least",
    "+": "plus",
    "-": "minus",
    "*": "times",
    "/": "divided by",
    "**": "to the power",
    ":": "to",
}
_FUNCTIONS = {
    "log": "the natural logarithm of {}",
    "log2": "the base-2 logarithm of {}",
    "log10": "the base-10 logarithm of {}",
    "log1p": "the natural logarithm of 1 plus {}",
    "exp": "the exponential of {}",
    "sqrt": "the square root of {}",
    "abs": "the absolute value of {}",
    "floor": "{} rounded down",
    "ceil": "{} rounded up",
    "center": "{} less its mean",
    "scale": "{} in standard deviations from its mean",
    "is.na": "{} was missing",
    "as.integer": "the whole part of {}",
    "as.Date": "the date of {}",
    "year": "the year of {}",
    "lag": "the last period's value of {}",
    "cumsum": "the sum so far of {}",
}
_SPLINES = {"ns": "natural cubic spline", "bs": "B-spline", "cr": "cubic regression spline"}
_POWERS = {Constant(2): "square", Constant(3): "cube"}


def is_condition(node: Node) -> bool:
    node = bare(node)
    if isinstance(node, Chain):
        return node.precedence <= vocabulary.COMPARISON or "%in%" in node.operators
    negated = isinstance(node, Prefix) and node.operator in ("not", "!")
    return negated or (isinstance(node, Call) and node.function == "is.na")


class InWords:
    def __init__(self, labels: Labels) -> None:
        self._labels = labels

    def value(self, node: Node) -> str:
        """A noun phrase."""
        node = bare(node)
        if is_condition(node):
            return f"whether {self.condition(node)}"
        match node:
            case Constant(None):
                return "missing"
            case Constant(constant):
                return printable(
                    str(constant).lower()
                    if constant is True or constant is False
                    else str(constant)
                )
            case Name(name):
                return self._labels.name(name)
            case Items(items):
                return series([self.value(item) for item in items], "or")
            case Prefix(operator, operand):
                return f"{'-' if operator == '-' else ''}{self._operand(operand)}"
            case Chain((base, exponent), ("**",)) if exponent in _POWERS:
                return f"the {_POWERS[exponent]} of {self._operand(base)}"
            case Chain():
                return self._joined(node, [self._closed(each) for each in node.operands])
        return self._call(node)

    def condition(self, node: Node) -> str:
        """A clause, as in "age was above 40"."""
        node = bare(node)
        if not is_condition(node):
            return f"{self.value(node)} was true"
        if isinstance(node, Prefix):
            inner = bare(node.operand)
            if isinstance(inner, Call) and inner.function == "is.na":
                return f"{self._operand(inner.arguments[0])} was known"
            return f"it was not true that {self._clause(inner)}"
        if isinstance(node, Call):
            return self._call(node)
        assert isinstance(node, Chain)
        if node.precedence in (vocabulary.OR, vocabulary.AND):
            return self._joined(node, [self._clause(each) for each in node.operands])
        sides = [self.value(each) for each in node.operands]
        pairs = zip(sides, node.operators, sides[1:], strict=False)
        return " and ".join(f"{left} {_OPERATORS[word]} {right}" for left, word, right in pairs)

    def _joined(self, chain: Chain, parts: list[str]) -> str:
        rest = zip(chain.operators, parts[1:], strict=True)
        return " ".join([parts[0], *(f"{_OPERATORS[word]} {part}" for word, part in rest)])

    def _clause(self, node: Node) -> str:
        joins = isinstance(node, Chain) and node.precedence in (vocabulary.OR, vocabulary.AND)
        joins |= self.condition(node).startswith("it was not true")
        return f"({self.condition(node)})" if joins else self.condition(node)

    def _operand(self, node: Node) -> str:
        if is_condition(node):
            return f"(1 if {self.condition(node)}, and otherwise 0)"
        return f"({self.value(node)})" if isinstance(bare(node), Chain) else self.value(node)

    def _closed(self, node: Node) -> str:
        """Or "the logarithm of age plus 1" could mean two things."""
        words = self._operand(node)
        is_open = isinstance(bare(node), Call) and not is_condition(node)
        return f"({words})" if is_open else words

    def _spline(self, kind: str, of: str, given: dict[str, Node]) -> str:
        details = [f"degree {self.value(given['degree'])}"] if "degree" in given else []
        if kind == "B-spline" and not details:
            kind = "cubic B-spline"
        if isinstance(knots := given.pop("knots", None), Items):
            details.append(f"interior knots at {series([self.value(k) for k in knots.items])}")
        elif knots:
            details.append(f"an interior knot at {self.value(knots)}")
        elif "df" in given:
            details.append(f"{self.value(given['df'])} degrees of freedom and knots at quantiles")
        details += [
            f"{key} {self.value(v)}" for key, v in given.items() if key not in ("df", "degree")
        ]
        return f"a {kind} of {of}" + (f" with {series(details)}" if details else "")

    def _call(self, call: Call) -> str:
        function, keywords = call.function, dict(call.keywords)
        if function in ("minimum", "maximum"):
            which = "smallest" if function == "minimum" else "largest"
            known = " known value" if "na.rm" in keywords else ""
            return (
                f"the {which}{known} of {series([self._operand(each) for each in call.arguments])}"
            )
        if function == "lag" and len(both := [*call.arguments, *keywords.values()]) > 1:
            return f"the value, {self.value(both[1])} periods before, of {self._operand(both[0])}"
        if function == "ifelse":
            given = dict(zip(("test", "yes", "no"), call.arguments, strict=False)) | keywords
            yes, no = self.value(given["yes"]), self.value(given["no"])
            return f"{yes} if {self.condition(given['test'])}, and otherwise {no}"
        x, *rest = call.arguments or [keywords.pop("x")]
        of, more = self._operand(x), [*rest, *keywords.values()]
        if function in _SPLINES:
            given = dict(zip(("df", "knots", "degree"), rest, strict=False)) | keywords
            return self._spline(_SPLINES[function], of, given)
        if function == "poly":
            degree = rest[0] if rest else keywords.get("degree", Constant(1))
            return f"a polynomial of degree {self.value(degree)} in {of}"
        if function == "round":
            return f"{of} rounded to {self.value(more[0]) if more else 0} decimals"
        if function == "log" and more:
            return f"the base-{self.value(more[0])} logarithm of {of}"
        return _FUNCTIONS[function].format(of) if function in _FUNCTIONS else self.value(x)
