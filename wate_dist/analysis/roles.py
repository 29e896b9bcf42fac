"""The columns with a role of their own: outcome, weights, scores and clusters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wate_dist.analysis.arms import Arms, named_level, wrong_count
from wate_dist.analysis.options import Options
from wate_dist.analysis.table import Table
from wate_dist.errors import InputError, counted
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.stats.models.families import FAMILIES
from wate_dist.tables import labels
from wate_dist.tables.categories import categories
from wate_dist.tables.coercion import measured
from wate_dist.tables.columns import Factor, Numbers

FEW_CLUSTERS = 30
SHARED_CLUSTERS = "\0cluster"  # a name that no column of the user's has


@dataclass(frozen=True)
class Outcome:
    y: Floats
    meaning: str | None  # of its numbers, where they have labels


def refuse_values(name: str, role: str, values: Floats, bad: Bools, rule: str, remedy: str) -> None:
    if bad.any():
        raise InputError(
            f"The {role} {name!r} must be {rule}, but is not in {counted(int(bad.sum()), 'row')} "
            f"(such as {values[bad][0]:g}). {remedy}"
        )


def _coded_outcome(table: Table, options: Options, notes: list[str]) -> Outcome:
    column = table.columns[name := str(options.outcome)]
    if options.outcome_event is not None:
        remedy = "List what means missing in na_values, or derive the event from a condition."
        if len((factor := categories(column)).levels) != 2:
            raise wrong_count(table, factor, f"outcome {name!r}", "two", remedy)
        level = named_level(factor, options.outcome_event, "outcome_event", name)
        meaning = f"1 means {factor.levels[level]}, and 0 means {factor.levels[1 - level]}"
        return Outcome((factor.codes == level).astype(float), meaning)
    remedy = " If it has two values, name the one that counts as 1, with outcome_event=."
    y = measured(column, f"the outcome {name!r}", table.date_format, remedy).values
    if not isinstance(column, Numbers) or not (named := labels.in_use(column)):
        return Outcome(y, None)
    if set(named) == {0, 1} and np.isin(y, (0, 1)).all():
        return Outcome(y, f"1 means {named[1]}, and 0 means {named[0]}")
    if name not in options.numeric and column.categorical:
        if len(named) == 2:
            raise InputError(
                f"The outcome {name!r} is coded {labels.describe(named)}. Name the value that "
                "counts as 1, with outcome_event=, or list it in numeric to use the codes."
            )
        notes += filter(None, [labels.caution(name, column)])
    return Outcome(y, f"its codes are used, where {labels.describe(named)}")


def read_outcome(table: Table, options: Options, arms: Arms, notes: list[str]) -> Outcome:
    name, family = str(options.outcome), FAMILIES[options.family]
    outcome = _coded_outcome(table, options, notes)
    y, remedy = outcome.y, "Recode it, or choose another family."
    if len(np.unique(y[:1000])) == 2:
        remedy = "Name the value that counts as 1 with outcome_event=, or choose another family."
    refuse_values(name, f"{family.title} outcome", y, ~family.allows(y), family.rule, remedy)
    if y.min() == y.max():
        raise InputError(
            f"The outcome {name!r} is {y[0]:g} in all {len(y):,} rows. Check the column."
        )
    for number, arm in enumerate(arms.names):
        own = y[arms.of_rows == number]
        if own.min() == own.max() and own[0] in family.bounds:
            raise InputError(
                f"The outcome {name!r} is {own[0]:g} in all {len(own):,} {arm} rows, so "
                "nothing shows how it varies there. Use an exact method, or more data."
            )
    return outcome


def drop_weightless(table: Table, options: Options) -> Table:
    if (weights := read_weights(table, options)) is None:
        return table
    return table.keep(weights > 0, "of zero weight")


def read_weights(table: Table, options: Options) -> Floats | None:
    if (name := options.sample_weights) is None:
        return None
    weights = table.numbers(name, "weight")
    refuse_values(
        name, "sample weight", weights, weights < 0, "zero or more", "Correct those rows."
    )
    return weights


def read_scores(table: Table, options: Options) -> Floats | None:
    if (name := options.propensity_scores) is None:
        return None
    e = table.numbers(name, "score")
    remedy = "Give each row's probability of treatment, or remove those rows."
    refuse_values(
        name, "propensity score", e, (e <= 0) | (e >= 1), "strictly between 0 and 1", remedy
    )
    return e


def read_clusters(table: Table, options: Options, arms: Arms, notes: list[str]) -> Ints | None:
    if (name := options.cluster) is None:
        return None
    # Numbered as they first appear, so that renaming clusters leaves the resamples unchanged.
    clusters, ids = pd.factorize(categories(table.columns[name]).codes)
    for number, arm in enumerate(arms.names):
        rows = arms.of_rows == number
        if np.ptp(clusters[rows]) == 0:
            raise InputError(
                f"All {rows.sum():,} {arm} rows are in a single cluster of {name!r}, so nothing "
                "shows how clusters vary. Give data from more clusters, or leave cluster out."
            )
    if len(ids) < FEW_CLUSTERS:
        notes.append(
            f"There are only {len(ids)} clusters in {name!r}, so the intervals may be too narrow. "
            + options.small_advice
        )
    return clusters.astype(np.int64)


def shared_clusters(table: Table, clusters: Ints | None) -> Factor | None:
    """Each of this table's clusters, among those of all subgroups."""
    if clusters is None or not isinstance(every := table.columns.get(SHARED_CLUSTERS), Factor):
        return None
    return every[np.unique(clusters, return_index=True)[1]]
