"""Tables that hold summaries, where the analysis takes patients and their sampling design."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from wate_dist.analysis.data.strata import combinations
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, listing
from wate_dist.tables.columns import as_numbers

_GLANCE, _MOST_LEVELS = 500, 110  # rows; and single years of age
_FILLED = 0.6  # of all possible cells. Patients would fill so many only by sharing some
_FEWEST_CELLS, _ENOUGH_CELLS = 8, 20


def is_table_of_cells(table: Table, names: Sequence[str]) -> bool:
    """Whether the rows run through the combinations of these columns, each equally often."""
    levels = [
        len(np.unique(as_numbers(table.columns[k][np.arange(min(_GLANCE, len(table.rows)))])))
        for k in names
    ]
    if max(levels) > _MOST_LEVELS or _FILLED * math.prod(levels) > len(table.rows):
        return False
    everyone = np.arange(len(table.rows))
    counts = np.bincount(combinations(table, names, everyone))
    possible = math.prod(int(combinations(table, [name], everyone).max()) + 1 for name in names)
    if len(counts) < max(_FILLED * possible, _FEWEST_CELLS):
        return False
    alike = np.bincount(counts).max() / len(counts)
    return bool(alike >= (0.9 if len(counts) >= _ENOUGH_CELLS else 1))


def about_cells(table: Table, spec: Spec) -> Iterator[Diagnostic]:
    """A designed experiment has such rows too, but no model of its treatment."""
    names = list(dict.fromkeys([spec.treatment, *spec.predictors]))
    if "propensity" in spec.needs.models and len(names) > 1 and is_table_of_cells(table, names):
        yield Diagnostic(
            "aggregated_rows",
            "Each pattern of the covariates has equally many rows in each arm, as in a table that "
            "was summed by pattern. Each row was taken as one patient, so the weights see no "
            "confounding, and the effects and their errors are wrong. Give one row for each "
            "patient, or analyse the aggregated table by a Poisson or binomial regression.",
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
    if not spec.sample_weights or spec.cluster:
        return
    total, clues = table.numbers(spec.sample_weights).sum(), Clues(table, spec)
    fewest = min(max(len(table.others) // 2, 3), 8)  # a large table keeps few unused columns
    for names in numbered_alike(list(table.others)).values():
        if len(names) >= fewest and all(0.5 < clues.numbers(k).sum() / total < 2 for k in names):
            yield Diagnostic(
                "replicate_weights",
                f"The columns {listing(names, 3)} seem to be replicate weights, which were not "
                "used. The rows were taken as independent, so the standard errors can be much too "
                "small. If the file has the sampling units, set cluster and strata. If not, repeat "
                "the analysis with each replicate as sample_weights, and combine the estimates by "
                "the survey's own formula.",
            )
            return
