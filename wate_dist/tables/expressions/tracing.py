"""Where an expression's missing values come from."""

from collections.abc import Iterator

from wate_dist.stats.arrays import Bools
from wate_dist.tables.columns import usable
from wate_dist.tables.expressions.evaluation import Evaluator
from wate_dist.tables.expressions.nodes import Call, Items, Name, Node, children, names_in


def _operands(evaluator: Evaluator, node: Node, rows: Bools) -> Iterator[tuple[Node, Bools]]:
    if isinstance(node, Call) and node.function == "ifelse":
        given = dict(zip(("test", "yes", "no"), node.arguments, strict=False))
        given |= {key.lower(): value for key, value in node.keywords}
        with evaluator.reporting():
            test = evaluator.operand(given["test"]).truth()
        yield given["test"], rows
        yield given["yes"], rows & (test != 0)
        yield given["no"], rows & (test != 1)
        return
    for child in children(node):
        if isinstance(child, Items):
            yield from _operands(evaluator, child, rows)
        else:
            yield child, rows


def parts(evaluator: Evaluator, node: Node, rows: Bools) -> list[tuple[Node, Bools]]:
    """The operands that use columns, each with those of the rows in which its value counts."""
    return [(part, own) for part, own in _operands(evaluator, node, rows) if names_in(part)]


def makers_of_missing(evaluator: Evaluator, node: Node, rows: Bools) -> set[str]:
    """The columns whose known values it turns into missing ones, as log(x) does with 0."""
    if isinstance(node, Name):
        return set()
    unexplained = missing = rows & ~usable(evaluator.column(node))
    makers: set[str] = set()
    for part, own in parts(evaluator, node, missing) if missing.any() else ():
        unexplained = unexplained & ~(own & ~usable(evaluator.column(part)))
        makers |= makers_of_missing(evaluator, part, own)
    return set(names_in(node)) if unexplained.any() else makers
