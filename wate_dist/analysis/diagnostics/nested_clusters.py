"""Cluster labels that start again in each stratum, as NHANES numbers its sampling units."""

import re
from collections.abc import Iterator

import numpy as np

from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic
from wate_dist.stats.arrays import Ints
from wate_dist.tables.categories import categories

_STRATUM = re.compile(r"(?i)strat|stra$|str$")
_MOST_LABELS, _FEW_LABELS, _FEWEST_STRATA = 50, 4, 5


def _evidence(name: str, groups: Ints, labels: Ints) -> tuple[bool, float] | None:
    """Whether its name suggests strata, and how far its levels differ in their labels."""
    known, count = groups >= 0, labels.max() + 1
    if not 2 <= (levels := groups.max() + 1) <= len(groups) / 10:
        return None
    counts = np.bincount(groups[known] * count + labels[known], minlength=levels * count)
    counts = counts.reshape(levels, count)
    counts, named = counts[counts.any(axis=1)], bool(_STRATUM.search(name))
    from_the_first = (np.diff(1 * (counts > 0), axis=1) <= 0).all(axis=1) & (counts[:, 1] > 0)
    unequal = len(set((counts > 0).sum(axis=1))) > 1 and counts.sum(axis=1).min() >= 20 * count
    shaped = levels >= _FEWEST_STRATA and (count <= _FEW_LABELS or unequal)
    if from_the_first.mean() < 0.9 or not (named or shaped):
        return None
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0) + 1e-9) / counts.sum()
    return named, float(((counts - expected) ** 2 / expected).sum() / len(counts))


def about_nesting(table: Table, spec: Spec, clues: Clues) -> Iterator[Diagnostic]:
    if not spec.cluster or spec.strata:
        return
    factor = categories(table.columns[spec.cluster])
    if not 2 <= len(factor.levels) <= _MOST_LABELS:
        return
    found = {name: _evidence(name, groups, factor.codes) for name, groups in clues.groupings()}
    if candidates := {name: own for name, own in found.items() if own and name not in spec.roles}:
        name = max(candidates, key=candidates.__getitem__)
        yield Diagnostic(
            "nested_clusters",
            f"The {len(factor.levels)} labels of {spec.cluster!r} recur within each level of "
            f"{name!r}, as sampling units do within a survey's strata. All rows with one label "
            f"were taken as one cluster. If they are different clusters, set strata={name!r}, or "
            "the standard errors are wrong.",
        )
