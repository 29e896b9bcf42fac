"""The target population's table, read and checked as the study's is."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wate_dist.analysis.data.inputs import with_derived
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.data.selection import BlankFlags, complete, in_subset
from wate_dist.analysis.data.table import Table
from wate_dist.analysis.designs.target_agreement import about_units, reconciled
from wate_dist.analysis.diagnostics.doubtful_values import about_values
from wate_dist.analysis.diagnostics.summaries import is_table_of_cells
from wate_dist.analysis.diagnostics.weights import FEW_CLUSTERS
from wate_dist.analysis.spec import OutcomeColumns, Spec
from wate_dist.errors import Diagnostic, InputError, counted
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Factor, Numbers, as_numbers
from wate_dist.tables.files.header import SeveralTables
from wate_dist.tables.loading import Loaded, load
from wate_dist.tables.request import EVERY_COLUMN

_FEWEST_ROWS = 20


@dataclass(frozen=True)
class TargetTable:
    table: Table
    weights: str | None
    in_subset: bool  # the study's criteria were applied to it
    clusters: Factor | None = None  # of the analysed rows; missing where a row is its own unit
    column: str | None = None  # that names those clusters, or else the patients

    def like(self, study: Table, by: str | None) -> Table:
        """Its rows in the subgroups that the study's table has."""
        if by is None or "in other subgroups" not in study.excluded:
            return self.table
        level, own = categories(study.columns[by]).levels[0], categories(self.table.columns[by])
        return self.table.keep(
            np.isin(own.codes, own.find(level)), "in the target's other subgroups"
        )

    def clusters_of(self, part: Table) -> Factor | None:
        return self.clusters and self.clusters[np.searchsorted(self.table.rows, part.rows)]

    def about_clusters(self, layout: Layout) -> Iterator[Diagnostic]:
        spec = layout.spec
        is_clustered = (layout.n_clusters or np.inf) < len(layout.order)
        is_source = spec.cluster == spec.columns_by_role.get("source")
        if not (spec.outcomes and is_clustered and spec.cluster) or is_source:
            return
        if self.clusters is None or self.column != spec.cluster:
            yield Diagnostic(
                "target_without_clusters",
                f"The target has no clusters in {spec.cluster!r}, so its patients were taken as "
                "independent. If they were sampled in clusters, give it that column too, or the "
                "intervals can be too narrow.",
            )
        elif (count := len(self.clusters.levels)) < FEW_CLUSTERS:
            yield Diagnostic(
                "few_clusters",
                f"The target has only {count} clusters in {spec.cluster!r}, so the intervals may "
                f"be too narrow. {spec.advice_on_few_units}",
                "target",
            )


def about_size(target: Table, spec: Spec) -> Iterator[Diagnostic]:
    """The rows must be patients, and not the population's means or the cells of a census."""
    count = len(target.rows)
    if count > 1 and (count < _FEWEST_ROWS or _is_census(target, spec)):
        yield Diagnostic(
            "target_of_summaries",
            f"The target's {counted(count, 'row')} were taken as a sample of that size. If they "
            "are the cells of a census, the intervals are too wide: set target_known=True.",
        )


def _is_census(target: Table, spec: Spec) -> bool:
    names = list(dict.fromkeys([*spec.predictors, *filter(None, [spec.by])]))
    return len(target.rows) < 1000 and is_table_of_cells(target, names)


def _spec_of_target(spec: Spec, weights: str | None, with_subset: bool) -> Spec:
    """The same covariates, with no treatment or outcome. Its missing values are never imputed."""
    return replace(
        spec,
        without_treatment=True,
        needs=replace(spec.needs, outcome_roles={}, other_roles={}, outcome=OutcomeColumns()),
        sample_weights=weights,
        frequency_weights=None,
        subset=spec.subset if with_subset else {},
        missing="error" if spec.missing == "error" else "drop",
        reference=None,
        auxiliary=(),
        value_labels={},
    )


def _load(
    source: Any, study: Loaded, names: Iterable[str], diagnostics: list[Diagnostic]
) -> Loaded:
    names = tuple(names)
    codes = {k: own for k, own in study.request.na_values.items() if k in (*names, EVERY_COLUMN)}
    try:
        data = load(
            source, replace(study.request, columns=names, na_values=codes, sheet=None), diagnostics
        )
    except SeveralTables as error:
        raise InputError(
            f"{error.finding} The setting sheet is for the study's file alone. Give the target as "
            "a data frame, or in a file of its own."
        ) from error
    # In a table of cells, the study's categories may each have one row, like an identifier.
    cells = {
        name: replace(own, categorical=True)
        for name, own in data.columns.items()
        if isinstance(own, Factor) and isinstance(study.columns.get(name), Factor)
        if own.counts.max(initial=0) < 3
    }
    return replace(data, columns=data.columns | cells)


def _stored(spec: Spec) -> list[str]:
    return [name for name in spec.used if name not in spec.derive]


def _load_covariates(
    source: Any, weights: str | None, study: Loaded, spec: Spec, diagnostics: list[Diagnostic]
) -> tuple[Loaded, Spec]:
    own = _spec_of_target(spec, weights, with_subset=False)
    if not _stored(own):
        raise InputError("A target population needs covariates by which it differs from the study.")
    data = _load(source, study, _stored(own), diagnostics)
    if spec.subset:
        try:
            with_subset = _spec_of_target(spec, weights, with_subset=True)
            return _load(source, study, _stored(with_subset), []), with_subset
        except InputError as error:
            message = f"subset was not applied to it, so all its rows count. {error}"
            diagnostics.append(Diagnostic("target_without_subset", message))
    return data, own


def _clusters(source: Any, study: Loaded, spec: Spec, table: Table, name: str) -> Factor | None:
    """None if the target lacks the column, or is a single cluster, or has no two rows in one."""
    # A survey's labels may start again in each stratum.
    for names in ([*spec.strata, name], [name]):
        with suppress(InputError):
            data = _load(source, study, sorted(spec.stored(names)), [])
            own = replace(_spec_of_target(spec, None, False), covariates=tuple(names), by=None)
            own = replace(own, balance_covariates=(), needs=replace(own.needs, models={}))
            design = with_derived(Table.of(data, table.rows), own, [])
            labels = categories(design.columns[name])
            if len(names) > 1 or name != spec.cluster:  # an id in the target is not the study's
                codes = design.combinations(names)
                nested = Factor(codes, [f"\0{code}" for code in range(codes.max() + 1)])
                labels = nested.blank(labels.missing).in_use()
            return labels if len(labels.levels) > 1 and labels.counts.max() > 1 else None
    return None


def _chosen(whole: Table, spec: Spec, diagnostics: list[Diagnostic]) -> Table:
    flags = BlankFlags(whole, spec)
    chosen = in_subset(whole, spec, flags.outside_subset(), diagnostics)
    flags.check_analysed(chosen, diagnostics)
    return chosen


def _about_overlap(study: Table, target: Table, spec: Spec) -> Iterator[Diagnostic]:
    """`spec` is the target's. Both tables are as `subset` leaves them."""
    values = ([as_numbers(t.columns[k]) for t in (study, target)] for k in spec.predictors)
    if all(np.array_equal(ours, theirs, equal_nan=True) for ours, theirs in values):
        yield Diagnostic(
            "target_is_study",
            "The target has the same rows as the study, so the study was carried to itself. If one "
            "table holds both, subset cannot part them, since it applies to the target too. Give "
            "each its own rows, as data and as target.",
        )


@contextmanager
def _in_the_target(diagnostics: list[Diagnostic]) -> Iterator[list[Diagnostic]]:
    own: list[Diagnostic] = []
    try:
        yield own
    except InputError as error:
        raise InputError(f"In the target: {error}") from error
    diagnostics += (
        replace(
            diagnostic,
            message=f"In the target: {diagnostic.message}",
            subject=f"target {diagnostic.subject}",
        )
        for diagnostic in own
    )


def read_target(
    source: Any, weights: str | None, study: Loaded, spec: Spec, diagnostics: list[Diagnostic]
) -> tuple[TargetTable, Loaded]:
    """Also the study, which may have learnt of the target's spellings."""
    with _in_the_target(diagnostics) as found:
        data, own = _load_covariates(source, weights, study, spec, found)
    study, data = reconciled(study, data, spec, diagnostics)
    derived = with_derived(Table.of(study), spec, [])
    with _in_the_target(diagnostics) as found:
        # The study's centres and spreads, so that scale(age) means one thing in both tables.
        chosen = _chosen(with_derived(Table.of(data), own, found, derived.moments), own, found)
        table = replace(complete(chosen, own, found), others={})
        found += about_values(table, own)
    with suppress(InputError):  # the study's own faults are told when it is analysed
        derived = _chosen(derived, spec, [])
    diagnostics += _about_overlap(derived, chosen, own)
    for name in data.request.columns:
        ours, theirs = derived.columns.get(name), table.columns[name]
        if name == weights or name in spec.numeric:
            continue
        if isinstance(ours, Numbers) and isinstance(theirs, Numbers) and not ours.categorical:
            diagnostics += about_units(name, ours.values, theirs.values)
    has_subset = bool(own.subset)
    for name in filter(None, [spec.cluster, spec.id]):
        if clusters := _clusters(source, study, spec, table, name):
            return TargetTable(table, weights, has_subset, clusters, name), study
    return TargetTable(table, weights, has_subset), study
