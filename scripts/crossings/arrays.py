"""The covering arrays. They are stored, since finding one takes minutes.

After a change to the axes or the rules, run `python -m scripts.crossings.arrays`.
"""

import csv
import itertools
from collections.abc import Iterable
from pathlib import Path

from scripts.crossings.axes import AXES, RULES, Crossing, Rule, accepted

_NAMES = {2: "pairs", 3: "triples"}


def _path(strength: int) -> Path:
    return Path(__file__).with_name(f"{_NAMES[strength]}.csv")


def stored(strength: int) -> list[Crossing]:
    with _path(strength).open() as file:
        return [Crossing(**row) for row in csv.DictReader(file)]


def uncovered(crossings: Iterable[Crossing], strength: int) -> set[tuple[tuple[str, str], ...]]:
    own = (itertools.combinations(each._asdict().items(), strength) for each in crossings)
    return set(accepted(strength)).difference(*own)


def _constraint(rule: Rule) -> dict[str, object]:
    escapes = [
        {"operator": "in", "left": axis, "values": [v for v in AXES[axis] if v not in values]}
        for axis, values in rule.values.items()
    ]
    return {"operator": "or", "conditions": escapes}


def find(strength: int) -> list[Crossing]:
    from covertable import Controller, criteria

    constraints = list(map(_constraint, RULES))
    axes = {axis: list(values) for axis, values in AXES.items()}
    # The greedy search gives fewer rows, but is too slow for triples.
    criterion = criteria.greedy if strength == 2 else criteria.simple
    search = Controller(axes, strength, criterion=criterion, constraints=constraints)
    return [Crossing(**row) for row in search.make()]


if __name__ == "__main__":
    for strength in _NAMES:
        rows = find(strength)
        with _path(strength).open("w") as file:
            csv.writer(file, lineterminator="\n").writerows([AXES, *rows])
