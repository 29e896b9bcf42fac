"""Tables that hold summaries, where the analysis takes patients and their sampling design."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from wate_dist.analysis.data.table import Table
from wate_dist.analysis.diagnostics.clues import Clues
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, listing
from wate_dist.tables.columns import as_numbers

_GLANCE, _MOST_LEVELS = 500, 110  # rows; and single years of age
_FILLED = 0.6  # of all possible cells. Patients would fill so many only by sharing some
_FEWEST_CELLS, _ENOUGH_CELLS = 8, 20
_TWINS = 10  # pairs of equal rows


def is_table_of_cells(table: Table, names: Sequence[str]) -> bool:
    """Whether the rows run through the combinations of these columns, as patients would not."""
    everyone = np.arange(len(table.rows))
    glances = (as_numbers(table.columns[name][everyone[:_GLANCE]]) for name in names)
    if any(len(np.unique(values)) > _MOST_LEVELS for values in glances):
        return False
    counts = np.bincount(table.combinations(names))
    margins = [np.bincount(table.combinations([name])) / len(everyone) for name in names]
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
        yield Diagnostic(
            "aggregated_rows",
            "The rows run through the patterns of the treatment and the covariates, as in a table "
            "that was summed by pattern. Each row was taken as one patient, and sample_weights are "
            "not frequencies, so the effects or their errors are wrong. Give one row for each "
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
