"""A formula's right side, expanded into terms by the rules that R and formulaic share.

formulaic builds the columns. The expansion is done here because it must stop early: 22 names
joined by * are four million terms.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from wate_dist.errors import Diagnostic
from wate_dist.tables.expressions import vocabulary as words
from wate_dist.tables.expressions.nodes import Call, Chain, Constant, Name, Node, Prefix, spell
from wate_dist.tables.expressions.parser import MAX_TERMS, ExpressionError, Source

Term = tuple[int, ...]  # positions of the variables that it multiplies; () is the intercept
_MOST_PRODUCTS = 2_000_000  # about two seconds' work


def _distinct(terms: Iterable[Term]) -> list[Term]:
    found: dict[frozenset[int], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
        if len(found) > MAX_TERMS + 1:
            raise ExpressionError(
                f"it has too many terms: the limit is {MAX_TERMS:,}. Use fewer interactions; "
                "(a + b + c)**2 gives only those of pairs"
            )
    return list(found.values())


def _is_number(node: Node) -> bool:
    return isinstance(node, Constant) and isinstance(node.value, int | float)


def bare(node: Node) -> Node:
    """Without any I() round it."""
    while isinstance(node, Call) and node.function == "I" and len(node.arguments) == 1:
        node = node.arguments[0]
    return node


def input_of(node: Node) -> Node:
    """What a variable is made from, before it becomes levels or a basis."""
    node = bare(node)
    if isinstance(node, Call) and node.function in ("C", *words.BASES):
        return next(iter(node.arguments), dict(node.keywords).get("x", node))
    return node


class _Expander:
    def __init__(self) -> None:
        self.variables: dict[Node, int] = {}
        self.diagnostics: list[str] = []
        self._products = 0

    def _cross(self, left: list[Term], right: list[Term]) -> list[Term]:
        self._products += len(left) * len(right)
        if self._products > _MOST_PRODUCTS:
            raise ExpressionError("it takes too long to expand. Use fewer interactions")
        return _distinct(tuple(dict.fromkeys(a + b)) for a, b in itertools.product(left, right))

    def _remove(self, terms: list[Term], node: Node) -> list[Term]:
        if node == Constant(1):
            self.diagnostics.append(
                "asks for no intercept, but the model keeps one, since the estimator relies on "
                "it. Remove the - 1 or + 0."
            )
            return terms
        unwanted = set() if _is_number(node) else set(map(frozenset, self.expand(node)))
        kept = [term for term in terms if frozenset(term) not in unwanted]
        if len(kept) == len(terms):
            self.diagnostics.append(
                f"removes {spell(node)}, which is not among its terms. For a difference, "
                "write I(a - b)."
            )
        return kept

    def _sum(self, chain: Chain) -> list[Term]:
        terms: list[Term] = []
        for operator, node in zip(("+", *chain.operators), chain.operands, strict=True):
            if isinstance(node, Prefix) and node.operator == "-":
                operator, node = "+" if operator == "-" else "-", node.operand
            if operator == "-" and node != Constant(0):
                terms = self._remove(terms, node)
            elif operator == "+":
                terms = _distinct(terms + self.expand(node))
        return terms

    def _power(self, base: Node, exponent: Node) -> list[Term]:
        order = exponent.value if isinstance(exponent, Constant) else None
        if not isinstance(order, int) or order < 1:
            raise ExpressionError("a formula's power must be a whole number. Write I(x**0.5)")
        terms = single = self.expand(base)
        if len(single) == 1 and order > 1:
            self.diagnostics.append(
                f"has a power of {spell(base)}, which in a formula is {spell(base)} itself. "
                f"For the arithmetic power, write I({spell(Chain((base, exponent), ('**',)))})."
            )
        for _ in range(min(order, len(single)) - 1):  # higher powers add nothing
            terms = self._cross(terms, single)
        return terms

    def _product(self, chain: Chain) -> list[Term]:
        def side(node: Node) -> list[Term]:
            scales = chain.precedence == words.COLON and _is_number(node) and node != Constant(0)
            return [()] if scales else self.expand(node)  # a multiple gives the same model

        terms = side(chain.operands[0])
        for operator, right in zip(chain.operators, map(side, chain.operands[1:]), strict=True):
            if operator == "*":
                terms = _distinct(terms + right + self._cross(terms, right))
            elif operator == "/":
                together = tuple(dict.fromkeys(itertools.chain(*terms)))
                terms = _distinct(terms + self._cross([together], right))
            else:
                terms = self._cross(terms, right)
        return terms

    def expand(self, node: Node) -> list[Term]:
        match node:
            case Name() | Call():
                return [(self.variables.setdefault(node, len(self.variables)),)]
            case Constant(1):
                return [()]
            case Constant(0):
                return self._remove([], Constant(1))
            case Prefix("+", operand):
                return self.expand(operand)
            case Prefix("-", operand):
                return self._remove([], operand)
            case Chain((base, exponent), ("**",)):
                return self._power(base, exponent)
            case Chain() if node.precedence == words.SUM:
                return self._sum(node)
            case Chain(_, operators) if set(operators) <= {"*", "/", ":", "%in%"}:
                return self._product(node)
            case Chain((Constant(1), _), ("|",)):
                raise ExpressionError("random effects are not supported. Give the unit as cluster")
        raise ExpressionError(
            f"{spell(node)} cannot be a term. Put arithmetic and conditions inside I(), and "
            "backticks round a name that has spaces or symbols"
        )


@dataclass(frozen=True)
class Formula:
    source: Source
    variables: tuple[Node, ...]
    terms: tuple[Term, ...]  # without the intercept, which every model has; lower orders first
    diagnostics: tuple[Diagnostic, ...]

    @classmethod
    def parse(cls, key: str, text: object) -> Self:
        text = text.strip().removeprefix("~") if isinstance(text, str) else text
        source, expander = Source.parse(key, text, formula=True), _Expander()
        try:
            terms = sorted(filter(None, expander.expand(source.tree)), key=len)
        except ExpressionError as error:
            raise source.error(error) from None
        diagnostics = tuple(
            Diagnostic("formula", f"{key} {text}", key)
            for text in dict.fromkeys(expander.diagnostics)
        )
        return cls(source, tuple(expander.variables), tuple(terms), diagnostics)

    def has_main_effect(self, name: str) -> bool:
        """In any form, such as C(grade) or bs(age)."""
        alone = (self.variables[term[0]] for term in self.terms if len(term) == 1)
        return any(input_of(node) == Name(name) for node in alone)
