"""A parsed expression, and its text in a standard spelling."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from wate_dist.tables.expressions import vocabulary as words


@dataclass(frozen=True)
class Constant:
    value: bool | int | float | str | None  # None is missing


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Items:
    items: tuple["Node", ...]
    opening: str  # "[", "(" or "c("


@dataclass(frozen=True)
class Call:
    spelling: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[str, "Node"], ...] = ()

    @property
    def function(self) -> str:
        return words.SYNONYMS.get(self.spelling, self.spelling)


@dataclass(frozen=True)
class Prefix:
    operator: str
    operand: "Node"


@dataclass(frozen=True)
class Chain:
    """Operators of one precedence. A long sum stays flat, so nothing recurses along it."""

    operands: tuple["Node", ...]
    operators: tuple[str, ...]

    @property
    def precedence(self) -> int:
        return words.PRECEDENCE[self.operators[0]]


Node = Constant | Name | Items | Call | Prefix | Chain


def children(node: Node) -> tuple[Node, ...]:
    match node:
        case Items(parts) | Chain(parts):
            return parts
        case Call(_, arguments, keywords):
            return (*arguments, *(value for _, value in keywords))
        case Prefix(_, operand):
            return (operand,)
    return ()


def walk(tree: Node) -> Iterator[tuple[Node, int]]:
    """Every node with its depth, from left to right."""
    stack = [(tree, 0)]
    while stack:
        node, depth = stack.pop()
        yield node, depth
        stack += [(child, depth + 1) for child in reversed(children(node))]


def conjuncts(tree: Node) -> tuple[Node, ...]:
    """The conditions that `and` joins: all must hold."""
    if isinstance(tree, Chain) and tree.precedence == words.AND:
        return tuple(part for operand in tree.operands for part in conjuncts(operand))
    return (tree,)


def as_typed(name: str) -> str:
    """A column's name, as an expression must spell it."""
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"


def names_in(tree: Node) -> tuple[str, ...]:
    return tuple(dict.fromkeys(node.name for node, _ in walk(tree) if isinstance(node, Name)))


def _precedence(node: Node) -> int:
    if isinstance(node, Prefix):
        return words.PREFIXES[node.operator]
    return node.precedence if isinstance(node, Chain) else words.ATOM


def spell(node: Node, quote: str = "") -> str:
    """The text of a node. With a `quote` round the names, different nodes never read alike."""

    def part(child: Node, least: int = 0) -> str:
        text = spell(child, quote)
        return f"({text})" if _precedence(child) < least else text

    match node:
        case Constant(value):
            return "NA" if value is None else repr(value)
        case Name(name):
            return f"{quote}{name}{quote}"
        case Items(items, opening):
            return f"{opening}{', '.join(map(part, items))}{']' if opening == '[' else ')'}"
        case Call(spelling, arguments, keywords):
            inside = [*map(part, arguments), *(f"{key}={part(v)}" for key, v in keywords)]
            return f"{spelling}({', '.join(inside)})"
        case Prefix(operator, operand):
            return f"{operator}{' ' * operator.isalpha()}{part(operand, _precedence(node))}"
    level, texts = node.precedence, []
    for i, operand in enumerate(node.operands):
        groups_alone = i > 0 if level == words.POWER else i == 0 and level != words.COMPARISON
        least = level + (not groups_alone)
        if node.operators[0] in ("&", "|") and _precedence(operand) == words.COMPARISON:
            least = words.ATOM  # as Python needs it
        texts += [node.operators[i - 1]] * (i > 0) + [part(operand, least)]
    return " ".join(texts)
