"""A design says who was sampled or randomized, and what the independent units are."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from wate_dist.analysis import given as parse
from wate_dist.analysis.choice import Choice, ForImputation
from wate_dist.analysis.data import roles
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.groups import Groups
from wate_dist.analysis.data.layout import Layout, SharedUnits, Units
from wate_dist.analysis.data.table import Enrolment, Table
from wate_dist.analysis.given import Given, Traits
from wate_dist.analysis.outcomes.base import Effects
from wate_dist.analysis.record import Estimated, Evidence
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError
from wate_dist.results.description import DesignDescription, Sentence
from wate_dist.stats import across
from wate_dist.stats.arrays import Ints
from wate_dist.stats.variance.sampling import INDEPENDENT, Keyed, Sampling
from wate_dist.tables.loading import Loaded

Rerun = Callable[[Layout], Estimated]  # the outcome's estimates again, under the same weights


def _check_several(clusters: Groups, column: str, arms: Arms) -> None:
    for number, arm in enumerate(arms.names):
        own = clusters.of_rows[arms.of_rows == number]
        if across.some(own != own[:1], True) or replace(clusters, of_rows=own).count_present() > 1:
            continue
        raise InputError(
            f"All {across.total(len(own)):,} {arm} rows are in a single cluster of {column!r}, "
            "so nothing shows how clusters vary, and no standard error can be trusted. Give "
            "data from more clusters."
        )


def _independent_rows(table: Table, spec: Spec, order: Ints) -> Sampling:
    def keys() -> NDArray[np.uint64]:
        if spec.id is None:
            return table.index.to_numpy(np.uint64)[table.rows[order]]
        patients = Groups.of(table.columns[spec.id])
        assert patients.keys is not None
        return patients.keys[patients.of_rows[order]]

    return Keyed(keys) if across.in_parts() else INDEPENDENT


class Design(Choice):
    """Independent patients. A new design needs `title`, `chosen_by`, `__init__` and `enrol`."""

    title = "independent patients"
    traits = Traits()
    works_in_parts = True

    def __init__(self, given: Given) -> None:
        super().__init__()
        if name := given.read("id", parse.optional(parse.column)):
            self.roles["id"] = name

    def with_tables(
        self, data: Loaded, spec: Spec, diagnostics: list[Diagnostic]
    ) -> tuple[Self, Loaded]:
        """Itself with any table of its own, and the study's table made to agree with that one."""
        return self, data

    def enrol(
        self, table: Table, whole: Table, spec: Spec, diagnostics: list[Diagnostic]
    ) -> Enrolment | None:
        """The independent units, or None if those are the rows.

        It is called once, before any subgroup or imputation. `table` has the analysed rows, and
        `whole` also has those that were left out.
        """
        if spec.id and table.repeats_patients:
            return Enrolment.of_clusters(spec.id, table, whole)
        return None

    def units(self, table: Table, spec: Spec, arms: Arms) -> Units:
        """Those of one subgroup in one imputed data set, after any trimming."""
        weights, enrolment = roles.read_weights(table, spec), table.enrolment
        if enrolment is None:
            return Units(weights, lambda order: _independent_rows(table, spec, order))
        clusters = members = None
        if enrolment.column:
            # As they first appear, so that renaming them leaves the resamples unchanged.
            clusters, members = enrolment.groups.renumbered()
            _check_several(clusters, enrolment.column, arms)

        def sampling(order: Ints) -> Sampling:
            if clusters and (keys := clusters.keys) is not None:
                return Keyed(lambda: keys)
            if enrolment.sampling is None:
                return INDEPENDENT
            return enrolment.sampling(enrolment.of_rows[order] if members is None else members)

        # Under a sampling of its own, every subgroup has an influence for every enrolled unit.
        places = np.arange(enrolment.count) if enrolment.sampling else members
        shared = SharedUnits(places, enrolment.count) if spec.by and places is not None else None
        if clusters is None:
            return Units(weights, sampling, shared=shared)
        count = clusters.count(np.ones(clusters.size, bool))
        return Units(weights, sampling, clusters.of_rows, count, shared, spanning=clusters.spanning)

    def describe(self, layout: Layout, diagnostics: list[Diagnostic]) -> DesignDescription:
        """Its part of the methods text. It adds any warnings to `diagnostics`."""
        enrolment, count = layout.table.enrolment, layout.n_clusters
        if enrolment is None or enrolment.column is None:
            return DesignDescription(sentences=[])
        kind = layout.spec.unit if enrolment.column == layout.spec.id else "clusters"
        number = layout.labels.number(count or 0) if kind != "clusters" else f"{count:,}"
        units = f"{number} {kind} of {layout.labels.name(enrolment.column)}"
        return DesignDescription(
            sentences=[],
            errors=[Sentence(f"All standard errors took the {units} as the independent units.")],
            printed=[f"Standard errors allow for {count:,} {kind} of {enrolment.column}."],
        )

    def evidence(self, layout: Layout, effects: Effects, rerun: Rerun) -> tuple[Evidence, ...]:
        """Any further estimates that a study of this design reports."""
        return ()


class Clusters(Design):
    title, chosen_by = "clusters", ("cluster",)
    works_in_parts = True

    def __init__(self, given: Given) -> None:
        super().__init__(given)
        if name := given.read("cluster", parse.optional(parse.column)):
            self.roles["cluster"] = name

    def enrol(
        self, table: Table, whole: Table, spec: Spec, diagnostics: list[Diagnostic]
    ) -> Enrolment:
        return Enrolment.of_clusters(self.roles["cluster"], table, whole)


class Extension(Design):
    """Adds to the design of a study, whose patients may themselves be in clusters or strata."""

    def __init__(self, given: Given, study: Design) -> None:
        super().__init__(given)
        self.study, self.traits = study, study.traits
        self.roles, self.refusals = dict(study.roles), dict(study.refusals)
        self.models = dict(study.models)

    def check(self, spec: Spec) -> None:
        self.study.check(spec)

    def for_imputation(self, table: Table) -> ForImputation:
        return self.study.for_imputation(table)

    def enrol(
        self, table: Table, whole: Table, spec: Spec, diagnostics: list[Diagnostic]
    ) -> Enrolment | None:
        return self.study.enrol(table, whole, spec, diagnostics)

    def units(self, table: Table, spec: Spec, arms: Arms) -> Units:
        return self.study.units(table, spec, arms)

    def describe_after(
        self, first: list[Sentence], layout: Layout, diagnostics: list[Diagnostic]
    ) -> DesignDescription:
        own = self.study.describe(layout, diagnostics)
        return replace(own, sentences=[*first, *own.sentences])
