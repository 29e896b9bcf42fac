"""The columns with a role of their own: treatment, outcome, weights, scores and clusters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from wate_dist.analysis.columns import Column, Factor, require_numbers, to_factor
from wate_dist.analysis.options import Options
from wate_dist.analysis.table import Table
from wate_dist.errors import InputError, counted, listing, unknown
from wate_dist.stats.arrays import Bools, Floats, Ints

FEW_CLUSTERS = 30


@dataclass(frozen=True)
class Treatment:
    z: Bools
    treated: str
    control: str

    @property
    def arms(self) -> tuple[tuple[str, Bools], tuple[str, Bools]]:
        return ("treated", self.z), ("control", ~self.z)


def _refuse(name: str, role: str, values: Floats, bad: Bools, rule: str, remedy: str) -> None:
    if bad.any():
        raise InputError(
            f"The {role} {name!r} must be {rule}, but is not in {counted(int(bad.sum()), 'row')} "
            f"(such as {values[bad][0]:g}). {remedy}"
        )


def _factor(column: Column, name: str) -> Factor:
    return column if isinstance(column, Factor) else to_factor(pd.Series(column), name, [])


def read_treatment(table: Table, options: Options) -> Treatment:
    name = options.treatment
    factor = _factor(table.columns[name], name)
    if len(factor.levels) != 2:
        pairs = zip(factor.levels, factor.counts, strict=True)
        found = listing((f"{level!r} in {counted(n, 'row')}" for level, n in pairs), 5)
        after = f" once rows {listing(table.excluded)} are left out" if table.excluded else ""
        raise InputError(
            f"The treatment {name!r} must have two values, but has {len(factor.levels):,}{after}: "
            f"{found}. Recode it, or give rows from exactly the two groups to compare."
        )
    if options.treated is not None:
        level = factor.find(options.treated)
        if level is None:
            raise unknown(f"treated value of {name!r}", options.treated, factor.levels)
    elif factor.find(0) is None or (level := factor.find(1)) is None:
        raise InputError(
            f"The treatment {name!r} has the values {factor.levels[0]!r} and "
            f"{factor.levels[1]!r}. Say which is the treated one, with treated=."
        )
    return Treatment(factor.codes == level, factor.levels[level], factor.levels[1 - level])


def read_outcome(table: Table, options: Options, treatment: Treatment) -> Floats:
    name, family = options.outcome, options.family
    y = require_numbers(table.columns[name], name, "outcome")
    remedy = "Recode it, or choose another family."
    if family == "binomial":
        _refuse(name, "binomial outcome", y, (y != 0) & (y != 1), "0 or 1", remedy)
    if family == "poisson":
        _refuse(name, "Poisson outcome", y, (y < 0) | (y % 1 != 0), "a count", remedy)
    if y.min() == y.max():
        raise InputError(
            f"The outcome {name!r} is {y[0]:g} in all {len(y):,} rows. Check the column."
        )
    edges = {"gaussian": (), "binomial": (0, 1), "poisson": (0,)}[family]
    for arm, rows in treatment.arms:
        for edge in edges:
            if (y[rows] == edge).all():
                raise InputError(
                    f"The outcome {name!r} is {edge} in all {rows.sum():,} {arm} rows, so a "
                    f"{family} model has nothing to fit. Use an exact method, or more data."
                )
    return y


def drop_weightless(table: Table, options: Options) -> Table:
    if (weights := read_weights(table, options)) is None:
        return table
    return table.keep(weights > 0, "of zero weight")


def read_weights(table: Table, options: Options) -> Floats | None:
    if (name := options.sample_weights) is None:
        return None
    weights = require_numbers(table.columns[name], name, "weight")
    _refuse(name, "sample weight", weights, weights < 0, "zero or more", "Correct those rows.")
    return weights


def read_scores(table: Table, options: Options) -> Floats | None:
    if (name := options.propensity_scores) is None:
        return None
    e = require_numbers(table.columns[name], name, "score")
    remedy = "Give each row's probability of treatment, or remove those rows."
    _refuse(name, "propensity score", e, (e <= 0) | (e >= 1), "strictly between 0 and 1", remedy)
    return e


def read_clusters(
    table: Table, options: Options, treatment: Treatment, notes: list[str]
) -> Ints | None:
    if (name := options.cluster) is None:
        return None
    # Numbered as they first appear, so that renaming clusters leaves the resamples unchanged.
    clusters, ids = pd.factorize(_factor(table.columns[name], name).codes)
    for arm, rows in treatment.arms:
        if np.ptp(clusters[rows]) == 0:
            raise InputError(
                f"All {rows.sum():,} {arm} rows are in a single cluster of {name!r}, so nothing "
                "shows how clusters vary. Give data from more clusters, or leave cluster out."
            )
    if len(ids) < FEW_CLUSTERS:
        notes.append(
            f"There are only {len(ids)} clusters in {name!r}, so the intervals may be too narrow. "
            "Prefer jack to sand, and read them with caution."
        )
    return clusters.astype(np.int64)
