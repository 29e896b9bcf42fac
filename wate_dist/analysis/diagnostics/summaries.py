"""Tables that hide their design: summed cells, replicate weights, or clusters within strata."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, listing
from wate_dist.stats.arrays import Ints
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import as_numbers

_STRATUM = re.compile(r"(?i)strat|stra$|str$")
_MOST_LABELS, _FEW_LABELS, _FEWEST_STRATA = 50, 4, 5
_GLANCE, _MOST_LEVELS = 500, 110  # rows; and single years of age
_FILLED = 0.6  # of all possible cells. Patients would fill so many only by sharing some
_FEWEST_CELLS, _ENOUGH_CELLS = 8, 20
_TWINS = 10  # pairs of equal rows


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


def is_table_of_cells(table: Table, names: Sequence[str]) -> bool:
    """Whether the rows run through the combinations of these columns, as patients would not."""
    everyone = np.arange(len(table.rows))
    glances = (as_numbers(table.columns[name][everyone[:_GLANCE]]) for name in names)
    if any(len(np.unique(values)) > _MOST_LEVELS for values in glances):
        return False
    counts = np.bincount(table.combinations(names))
    margins = [np.bincount(table.combinations([name])) / len(everyone) for name in names]
    measured = (as_numbers(table.columns[name]) % 1 > 0 for name in names)
    if any(
        own.any() and len(p) > len(everyone) / 2 for own, p in zip(measured, margins, strict=True)
    ):
        return False  # measurements that seldom repeat are no levels
    if counts.max() == 1:  # no two rows are alike, which is telling if chance would make many so
        return math.comb(len(everyone), 2) * math.prod(float(p @ p) for p in margins) > _TWINS
    # The table may have been summed by further columns too, and then has equally many of each.
    is_filled = len(counts) >= max(_FILLED * math.prod(map(len, margins)), _FEWEST_CELLS)
    alike = np.bincount(counts).max() / len(counts)
    return is_filled and bool(alike >= (0.9 if len(counts) >= _ENOUGH_CELLS else 1))


def about_cells(table: Table, spec: Spec) -> Iterator[Diagnostic]:
    """A designed experiment has such rows too, but no model of its treatment."""
    if "propensity" not in spec.needs.models or not spec.predictors:
        return
    patterns = list(dict.fromkeys([spec.treatment, *spec.predictors]))
    if is_table_of_cells(table, patterns) or is_table_of_cells(table, [*patterns, *spec.outcomes]):
        remedy = "Name the column of each row's number of patients as frequency_weights."
        if time := spec.columns_by_role.get("person_time"):
            remedy = f"If each row has its total events and time, set frequency_weights={time!r}."
        yield Diagnostic(
            "aggregated_rows",
            "The rows run through the patterns of the treatment and the covariates, as in a table "
            "that was summed by pattern. Each row was taken as one patient, and sample_weights are "
            f"not frequencies, so the effects or their errors are wrong. {remedy}",
        )


def numbered_alike(names: Sequence[str]) -> dict[str, list[str]]:
    """The names that have digits, by what is left of them without those."""
    families = defaultdict(list)
    for name in names:
        if (stem := re.sub(r"\d+", "#", name.casefold())) != name.casefold():
            families[stem].append(name)
    return families


def about_replicate_weights(table: Table, spec: Spec) -> Iterator[Diagnostic]:
    """They are a long numbered series, each of which adds up to about the weights' total."""
    if not spec.sample_weights or spec.cluster or spec.needs.design.replicated:
        return
    total, clues = table.numbers(spec.sample_weights).sum(), Clues(table, spec)
    fewest = min(max(len(table.others) // 2, 3), 8)  # a large table keeps few unused columns
    for names in numbered_alike(list(table.others)).values():
        if len(names) >= fewest and all(0.5 < clues.numbers(k).sum() / total < 2 for k in names):
            yield Diagnostic(
                "replicate_weights",
                f"The columns {listing(names, 3)} seem to be replicate weights, which were not "
                "used. The rows were taken as independent, so the standard errors can be much too "
                "small. List them in replicate_weights, with the survey's replicate_scale.",
            )
            return
