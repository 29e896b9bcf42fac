"""The strata of a survey or a trial, and their units, counted before any row is left out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wate_dist.analysis.data import blocks
from wate_dist.analysis.data.table import Strata, Table
from wate_dist.analysis.diagnostics.repeats import patients_behind
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.stats.arrays import Bools, Ints
from wate_dist.stats.variance.sampling import INDEPENDENT, Blocked, Sampling, Stratified
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Numbers, usable

UNIT = "\0unit"  # a name that no column of the user's has


def combinations(table: Table, names: Sequence[str], rows: Bools | Ints) -> Ints:
    """Of these rows' values, numbered as they first appear."""
    codes = np.zeros(len(table.rows[rows]), np.int64)
    for name in names:
        factor = categories(table.columns[name][rows])
        codes = pd.factorize(codes * (len(factor.levels) + 1) + factor.codes)[0]
    return codes


def _named(table: Table, spec: Spec, row: int) -> str:
    values = (categories(table.columns[name][np.array([row])]).levels[0] for name in spec.strata)
    return " and ".join(
        f"{name} = {value}" for name, value in zip(spec.strata, values, strict=True)
    )


def _units(ids: Ints, rows: Bools) -> tuple[Ints, Ints]:
    """The unit of each of these rows, numbered as they appear; and each unit's first row."""
    units = pd.factorize(ids[rows])[0]
    return units, np.flatnonzero(rows)[np.unique(units, return_index=True)[1]]


def _in_blocks(
    whole: Table, spec: Spec, ids: Ints, analysed: Bools, notes: list[Diagnostic]
) -> Bools:
    """The rows of the patients who were randomized."""
    known = (ids >= 0) & usable(whole.columns[spec.treatment])
    units, first = _units(ids, known)
    arms = combinations(whole, [spec.treatment], known)
    of_units = arms[np.unique(units, return_index=True)[1]]
    if (of_units[units] != arms).any():
        raise InputError(
            f"With randomization='blocks', each cluster of {spec.cluster!r} must have been "
            "randomized whole. If patients were randomized within them, list that column in "
            "strata instead."
        )
    # Each source may have its own ratio, since the weights allow for that.
    sources = combinations(whole, list(spec.needs.weight_roles.values()), first)
    allocation = blocks.Allocation(sources, combinations(whole, spec.strata, first), of_units)
    randomized = allocation.arms_with(np.unique(arms[analysed[known]]))
    notes += allocation.about_ratio(randomized, spec)
    kept = known.copy()
    kept[known] = np.isin(arms, randomized)
    return kept


def _in_survey(whole: Table, spec: Spec, ids: Ints, analysed: Bools) -> Bools:
    """A stratum with one unit adds nothing to the variance, as long as nobody in it is analysed."""
    known = ids >= 0
    units, first = _units(ids, known)
    strata, kept = combinations(whole, spec.strata, first), known.copy()
    kept[known] = np.bincount(strata)[strata][units] > 1
    if len(lone := np.flatnonzero(analysed & ~kept)):
        examples = lone[np.unique(combinations(whole, spec.strata, lone), return_index=True)[1]]
        raise InputError(
            f"A survey's variance needs two sampling units in each stratum, but there is one where "
            f"{listing(_named(whole, spec, row) for row in examples[:9])}. Merge each such stratum "
            "with a similar one, and give its unit a label that the other's units lack. If you "
            "removed rows from the file, give the whole file, and choose patients with subset."
        )
    return kept


def with_strata(table: Table, whole: Table, spec: Spec, notes: list[Diagnostic]) -> Table:
    """The analysed table, with the design of the whole."""
    blocked = spec.needs.blocked
    if not (spec.strata or blocked):
        return table
    analysed = np.isin(whole.rows, table.rows)
    everyone = np.arange(len(analysed))
    if spec.cluster:  # whose labels need only be distinct within a stratum
        ids = combinations(whole, [*spec.strata, spec.cluster], everyone)
    else:
        ids = patients_behind(whole, spec, analysed, combinations(whole, spec.strata, everyone))
    for name in filter(None, [*spec.strata, spec.cluster]):
        ids[~usable(whole.columns[name])] = -1
    if blocked:
        drawn = _in_blocks(whole, spec, ids, analysed, notes)
    else:
        drawn = _in_survey(whole, spec, ids, analysed)
    units, first = _units(ids, drawn)
    arms = combinations(whole, [spec.treatment], first) if blocked else None
    return replace(
        table,
        strata=Strata(combinations(whole, spec.strata, first), arms),
        columns=table.columns | {UNIT: Numbers(units[analysed[drawn]].astype(float))},
    )


def sampling_of(table: Table, order: Ints, clusters: Ints | None) -> Sampling:
    """`order` is that of the sample's rows, and `clusters` are in the table's order."""
    if (strata := table.strata) is None:
        return INDEPENDENT
    units = table.numbers(UNIT).astype(np.int64)
    members = units[order if clusters is None else np.unique(clusters, return_index=True)[1]]
    if strata.arms is not None:
        return Blocked(strata.of_units, members, strata.arms)
    if (survey := Stratified(strata.of_units, members)).df < 1:
        raise InputError(
            f"No stratum has two sampling units with analysed rows{table.after_exclusions}, so "
            "there are no degrees of freedom. Analyse more patients."
        )
    return survey
