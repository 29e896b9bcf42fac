"""The columns with a role of their own: sample weights and clusters."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.strata import UNIT
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, counted, printable
from wate_dist.stats.arrays import Bools, Floats, Ints
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Factor, Numbers

FEW_CLUSTERS = 30
SHARED_CLUSTERS = "\0cluster"  # a name that no column of the user's has


def refuse_values(name: str, role: str, values: Floats, bad: Bools, rule: str, remedy: str) -> None:
    if bad.any():
        raise InputError(
            f"The {role} {name!r} must be {rule}, but is not in {counted(int(bad.sum()), 'row')} "
            f"(such as {values[bad][0]:g}). {remedy}"
        )


def time_unit(table: Table, name: str, given: str | None) -> str:
    """Of this column of times, if it is known."""
    column = table.columns[name]
    if not (isinstance(column, Numbers) and column.origin == "duration"):
        return printable(given or "")
    if given and given.casefold() not in ("day", "days", "d"):
        raise InputError(
            f"{name!r} is a duration, which is read in days, but time_unit is {given!r}. That only "
            f"names the unit. To change it, derive the time, as in as.numeric({name}) / 365.25."
        )
    return "days"


def drop_weightless(table: Table, spec: Spec) -> Table:
    if (weights := read_weights(table, spec)) is None:
        return table
    return table.keep(weights != 0, "of zero weight")


def read_weights(table: Table, spec: Spec) -> Floats | None:
    if (name := spec.sample_weights) is None:
        return None
    weights = table.numbers(name, "weight")
    refuse_values(
        name, "sample weight", weights, weights < 0, "zero or more", "Correct those rows."
    )
    return weights


def read_clusters(table: Table, spec: Spec, arms: Arms, notes: list[Diagnostic]) -> Ints | None:
    if (name := spec.cluster) is None:
        return None
    # Numbered as they first appear, so that renaming clusters leaves the resamples unchanged.
    clusters, ids = pd.factorize(categories(table.columns[UNIT if table.strata else name]).codes)
    for number, arm in enumerate(arms.names):
        rows = arms.of_rows == number
        if np.ptp(clusters[rows]) == 0:
            raise InputError(
                f"All {rows.sum():,} {arm} rows are in a single cluster of {name!r}, so nothing "
                "shows how clusters vary, and no standard error can be trusted. Give data from "
                "more clusters."
            )
    # A survey's intervals allow for few units by their degrees of freedom.
    is_survey = bool(spec.strata) and not spec.needs.blocked
    if len(ids) < FEW_CLUSTERS and not is_survey:
        notes.append(
            Diagnostic(
                "few_clusters",
                f"There are only {len(ids)} clusters in {name!r}, so the intervals may be too "
                "narrow. " + spec.advice_on_few_units,
            )
        )
    return clusters.astype(np.int64)


class SharedUnits(NamedTuple):
    """The units that may span subgroups."""

    places: Ints  # of this table's, among those of all subgroups
    total: int


def shared_units(table: Table, spec: Spec, clusters: Ints | None) -> SharedUnits | None:
    if spec.by and table.strata:  # every subgroup has the whole design
        return SharedUnits(np.arange(count := len(table.strata.of_units)), count)
    if clusters is None or not isinstance(every := table.columns.get(SHARED_CLUSTERS), Factor):
        return None
    return SharedUnits(every.codes[np.unique(clusters, return_index=True)[1]], len(every.levels))


class Units(NamedTuple):
    of_rows: Ints | None  # None if each row is its own
    shared: SharedUnits | None
    span_both: bool = False  # some have rows in the study and in the target


def with_target(study: Units, table: Table, spec: Spec, labels: Factor | None, size: int) -> Units:
    """The study's clusters, and then those of so many rows of a target. One label is one cluster.

    A study with strata keeps its units to itself, since its variance is formed apart.
    """
    assert study.of_rows is not None and spec.cluster
    labels = labels or Factor(np.full(size, -1), [])
    every = table.columns.get(SHARED_CLUSTERS) or categories(table.columns[spec.cluster])
    assert isinstance(every, Factor)
    known = {} if table.strata else {level: code for code, level in enumerate(every.levels)}
    codes = study.of_rows if table.strata else every.codes
    count = len(table.strata.of_units) if table.strata else len(every.levels)
    own = labels.by_row([known.get(k, count + i) for i, k in enumerate(labels.levels)], -1)
    own, total = own.astype(np.int64), count + len(labels.levels)
    # Rows that are their own units come last, since no other subgroup can share them.
    in_clusters = pd.unique(np.append(codes, own[own >= 0]))
    places = np.full(total, -1)
    places[in_clusters] = np.arange(len(in_clusters))
    alone = len(in_clusters) + np.cumsum(own < 0) - 1
    of_rows = np.append(places[codes], np.where(own < 0, alone, places[own]))
    shared = study.shared
    if shared:
        more = in_clusters[study.of_rows.max() + 1 :]
        shared = SharedUnits(np.append(shared.places, more), total)
    return Units(of_rows, shared, bool(np.isin(own, codes).any()))
