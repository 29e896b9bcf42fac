"""The strata of a survey or a trial, and their units, counted before any row is left out."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from wate_dist.analysis.data.table import Strata, Table
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.stats.arrays import Bools, Ints
from wate_dist.stats.variance.sampling import INDEPENDENT, Blocked, Sampling, Stratified
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Numbers, usable

UNIT = "\0unit"  # a name that no column of the user's has


def _combinations(table: Table, names: Sequence[str], rows: Bools) -> Ints:
    """Numbered as they first appear."""
    codes = np.zeros(int(rows.sum()), np.int64)
    for name in names:
        factor = categories(table.columns[name][rows])
        codes = pd.factorize(codes * len(factor.levels) + factor.codes)[0]
    return codes


def _named(table: Table, spec: Spec, row: int) -> str:
    values = (categories(table.columns[name][np.array([row])]).levels[0] for name in spec.strata)
    return " and ".join(
        f"{name} = {value}" for name, value in zip(spec.strata, values, strict=True)
    )


def _about_blocks(strata: Strata, spec: Spec) -> Iterator[Diagnostic]:
    assert strata.arms is not None
    counts = np.zeros((strata.of_units.max() + 1, strata.arms.max() + 1))
    np.add.at(counts, (strata.of_units, strata.arms), 1)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    df = (len(counts) - 1) * (counts.shape[1] - 1)
    if df and chdtrc(df, ((counts - expected) ** 2 / expected).sum()) < 0.01:
        yield Diagnostic(
            "unequal_allocation",
            f"The arms' shares differ between the strata of {listing(spec.strata)} more than "
            "blocks with one allocation ratio allow. If the ratio did differ, the effect is "
            "confounded: leave randomization out, and put the strata among the covariates.",
        )


def with_strata(whole: Table, spec: Spec, notes: list[Diagnostic]) -> Table:
    """A cluster's label need only be distinct within its stratum."""
    blocked = spec.needs.blocked
    if not (spec.strata or blocked):
        return whole
    clusters, arms = [spec.cluster] if spec.cluster else [], [spec.treatment] if blocked else []
    known = np.logical_and.reduce(
        [usable(whole.columns[k]) for k in (*spec.strata, *clusters, *arms)]
    )
    if not known.any():  # which is refused with the other missing values
        return whole
    units = np.arange(known.sum())
    if clusters:
        units = _combinations(whole, [*spec.strata, *clusters], known)
    first = np.unique(units, return_index=True)[1]
    strata = Strata(_combinations(whole, spec.strata, known)[first], None)
    if blocked:
        of_rows = _combinations(whole, arms, known)
        if (of_rows[first][units] != of_rows).any():
            raise InputError(
                f"With randomization='blocks', each cluster of {spec.cluster!r} must have been "
                "randomized whole. If patients were randomized within them, list that column in "
                "strata instead."
            )
        strata = strata._replace(arms=of_rows[first])
        notes += _about_blocks(strata, spec)
    elif len(lone := np.flatnonzero(np.bincount(strata.of_units)[strata.of_units] == 1)):
        named = [_named(whole, spec, row) for row in np.flatnonzero(known)[first[lone[:9]]]]
        raise InputError(
            f"A survey's variance needs two sampling units in each stratum, but there is one where "
            f"{listing(named)}. Merge each such stratum with a similar one. If you removed rows "
            "from the file, give the whole file, and choose patients with subset."
        )
    numbers = np.full(len(known), np.nan)
    numbers[known] = units
    return replace(whole, strata=strata, columns=whole.columns | {UNIT: Numbers(numbers)})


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
