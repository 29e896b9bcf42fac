"""A study whose effect is carried to a target population, which is given as a second table."""

import copy
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from wate_dist import checks
from wate_dist.analysis import given as parse
from wate_dist.analysis.choice import ForImputation
from wate_dist.analysis.data.arms import Arms
from wate_dist.analysis.data.layout import Layout, Outside, SharedUnits, Units
from wate_dist.analysis.data.table import Enrolment, Table
from wate_dist.analysis.designs.base import Design, Extension, Rerun
from wate_dist.analysis.designs.sources import SourceEvidence
from wate_dist.analysis.designs.target_agreement import stacked
from wate_dist.analysis.designs.target_means import are_means, check_settings, read_means
from wate_dist.analysis.designs.target_table import TargetTable, about_size, read_target
from wate_dist.analysis.given import Given
from wate_dist.analysis.outcomes.base import Effects
from wate_dist.analysis.record import Evidence
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, without_secrets
from wate_dist.results.description import DesignDescription, Sentence
from wate_dist.stats.arrays import Floats, Ints
from wate_dist.stats.methods import WILD
from wate_dist.stats.variance.sampling import Sampling, WithTarget
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import Factor
from wate_dist.tables.loading import Loaded


def _with_clusters(study: Units, enrolment: Enrolment, labels: Factor) -> tuple[Units, bool]:
    """The study's clusters and then the target's; and whether some cluster has rows in both.

    One label is one cluster. But a study with strata keeps its units to itself.
    """
    assert study.n_clusters
    known = {label: unit for unit, label in enumerate(enrolment.labels)}
    places = [known.get(label, enrolment.count + i) for i, label in enumerate(labels.levels)]
    own, total = labels.by_row(places, -1).astype(np.int64), enrolment.count + len(places)
    in_clusters = pd.unique(np.append(enrolment.of_rows, own[own >= 0]))
    numbers = np.full(total, -1)
    numbers[in_clusters] = np.arange(len(in_clusters))
    # Rows that are their own units come last, since no other subgroup can share them.
    alone = len(in_clusters) + np.cumsum(own < 0) - 1
    clusters = np.append(numbers[enrolment.of_rows], np.where(own < 0, alone, numbers[own]))
    shared = study.shared
    if shared:
        shared = SharedUnits(np.append(shared.places, in_clusters[study.n_clusters :]), total)
    span_both = bool(np.isin(own, enrolment.of_rows).any())
    return replace(study, clusters=clusters, shared=shared), span_both


_EQUAL_ROWS = Diagnostic(
    "target_of_summaries",
    "Every row of the target counted once. If its rows stand for different numbers of people, the "
    "effects are wrong: name that column as target_weights. frequency_weights is the study's "
    "alone.",
)


class Target(Extension):
    title = "a target population"
    target: TargetTable  # once `with_tables` has read it

    def __init__(self, given: Given, study: Design) -> None:
        super().__init__(given, study)
        self._given = given.peek("target")
        self._means = {str(k): v for k, v in self._given.items()} if are_means(self._given) else {}
        self.traits = study.traits._replace(has_target=True, by_means=bool(self._means))
        is_path = isinstance(self._given, str | os.PathLike)
        given.record("target", without_secrets(os.fspath(self._given)) if is_path else "a table")
        if self._means:
            given.record("target", self._means)
            given.default_to("covariates", list(self._means))
            given.default_to("estimator", "hajek")
        self._is_known = given.read("target_known", checks.boolean) or bool(self._means)
        population = given.read("target_population", parse.one_of("outside", "all"))
        self._includes_study = population == "all"
        if self._is_known and self._includes_study:
            raise InputError(
                "target_population='all' cannot be used with a target that is known, since the "
                "study is only a sample. Leave it out: a whole population has the study in it."
            )
        self._weights = given.read("target_weights", parse.optional(parse.column))
        self._source = given.read("source", parse.optional(parse.column))
        self.roles |= {"source": self._source} if self._source else {}
        self.refusals |= dict.fromkeys(WILD, "it is defined for a single table")
        self.refusals["replicates"] = "a target has none. jack linearizes the study's replicates"

    def check(self, spec: Spec) -> None:
        super().check(spec)
        if self._means:
            check_settings(self._means, spec)
        if self._source and self._source in spec.underlying(spec.predictors):
            raise InputError(
                f"The source {self._source!r} is among the covariates, but the target has no "
                "source. Remove it: it enters the treatment's score by itself."
            )
        if self._source and spec.standardized:
            raise InputError(
                "source cannot be used with estimator='standardized', whose outcome models would "
                "not allow for each source's own share of treated patients. Leave estimator out."
            )
        if self._source and self._includes_study:
            raise InputError(
                "source cannot be used with target_population='all', since each source would then "
                "have a population of its own. Add the sources' rows to the target instead."
            )

    def with_tables(
        self, data: Loaded, spec: Spec, diagnostics: list[Diagnostic]
    ) -> tuple[Self, Loaded]:
        read = copy.copy(self)
        if self._means:
            read.target = read_means(self._means, data, spec)
            return read, data
        read.target, study = read_target(self._given, self._weights, data, spec, diagnostics)
        read._given = None  # or workers would be sent the whole table
        if (
            not self._weights
            and (self._is_known or spec.repeated_by)
            and len(read.target.table.rows) < 1000
        ):
            diagnostics.append(_EQUAL_ROWS)
        if self._is_known:
            read.target = replace(read.target, clusters=None, column=None)
        else:
            diagnostics += about_size(read.target.table, spec)
        return read, study

    def for_imputation(self, table: Table) -> ForImputation:
        own = {self._source: categories(table.columns[self._source])} if self._source else {}
        return ForImputation({**super().for_imputation(table).columns, **own})

    def enrol(
        self, table: Table, whole: Table, spec: Spec, diagnostics: list[Diagnostic]
    ) -> Enrolment | None:
        own = super().enrol(table, whole, spec, diagnostics)
        if not (spec.id and self.target.clusters) or (own and own.column):
            return own
        # Only the target repeats its patients, and those of the study are clusters of one.
        return replace(own, column=spec.id) if own else Enrolment.of_clusters(spec.id, table, whole)

    def _case_weights(self, study: Floats, target: Table) -> tuple[Floats, float]:
        """Also what a weight of 1 stands for, on the scale of the population's own weights."""
        name = self.target.weights
        other = target.numbers(name, "weight") if name else np.ones(len(target.rows))
        if self._includes_study:  # one population, so both must be on one scale
            weights = np.concatenate([study, other])
            return weights, float(weights.mean())
        return np.concatenate([study / study.mean(), other / other.mean()]), float(other.mean())

    def units(self, table: Table, spec: Spec, arms: Arms) -> Units:
        units = study = super().units(table, spec, arms)
        target, size, enrolment = self.target.like(table, spec.by), len(table.rows), table.enrolment
        names = dict.fromkeys([*spec.predictors, *spec.balance_covariates])
        columns = {name: stacked(name, table.columns[name], target.columns[name]) for name in names}
        if self._source:  # the target's rows need a value, though they are not in that model
            rows = np.append(np.arange(len(table.rows)), np.zeros(len(target.rows), int))
            columns[self._source] = table.columns[self._source][rows]
        span_both = False
        if enrolment and enrolment.column:
            labels = self.target.clusters_of(target) or Factor(np.full(len(target.rows), -1), [])
            units, span_both = _with_clusters(study, enrolment, labels)
        has_strata = bool(enrolment and enrolment.sampling)
        is_drawn_apart = has_strata or not (self._includes_study or span_both)

        def sampling(order: Ints) -> Sampling:
            own = study.sampling(order)
            return (
                WithTarget(own, study.n_clusters or size, self._is_known) if is_drawn_apart else own
            )

        own_weights = np.ones(size) if study.weights is None else study.weights
        weights, unit = self._case_weights(own_weights, target)
        outside = Outside(columns, unit, self._includes_study, self._source, self._is_known)
        return replace(units, weights=weights, sampling=sampling, outside=outside)

    def _population(self, layout: Layout) -> Iterator[Sentence]:
        labels, count = layout.labels, layout.sample.n - len(layout.order)
        if self._is_known:
            sizes = f", with sizes from {labels.name(self._weights)}" if self._weights else ""
            what = "its means" if self._means else f"the {count:,} rows of a table{sizes}"
            yield Sentence(f"The target population was given by {what}, and was taken as known.")
            return
        clusters, name, unit = self.target.clusters, self.target.column, layout.spec.unit
        repeats = name is not None and name == layout.spec.id
        if clusters and repeats:
            unit = f"records of {labels.number(len(clusters.levels))} {unit}"
        number = replace(labels, unit=unit).count(count)
        whom = f"{number} outside the study, of whom only covariates were known"
        both = ", together with those in the study" if self._includes_study else ""
        yield Sentence(f"The target population was represented by {whom}{both}.")
        if self._weights:
            yield Sentence(f"They had sampling weights, given by {labels.name(self._weights)}.")
        if layout.spec.subset:
            applied = "applied to them too" if self.target.in_subset else "not applied to them"
            yield Sentence(f"The criteria for inclusion were {applied}.")
        if lacking := self.target.table.excluded.get("incomplete"):
            yield Sentence(
                f"From the target's data we left out {labels.number(lacking)} with a missing value."
            )
        if layout.n_clusters and layout.spec.outcomes and not repeats:
            how = "They were taken as independent of each other."
            if clusters:
                how = f"They lay in {len(clusters.levels):,} clusters of {labels.name(str(name))}."
            yield Sentence(how)

    def describe(self, layout: Layout, diagnostics: list[Diagnostic]) -> DesignDescription:
        diagnostics += () if self._is_known else self.target.about_clusters(layout)
        return self.describe_after(list(self._population(layout)), layout, diagnostics)

    def evidence(self, layout: Layout, effects: Effects, rerun: Rerun) -> tuple[Evidence, ...]:
        if not self._source:
            return ()
        if len(layout.factors[self._source].levels) < 2:
            raise InputError(f"The source {self._source!r} has one value only. Leave source out.")
        evidence = SourceEvidence.of(layout, self._source, effects)
        if evidence.ended_early and "censoring_model" in layout.models:
            raise InputError(
                f"The source {evidence.ended_early} was not followed to every horizon, so no "
                "censoring weights can stand for its patients there. Choose horizons that all "
                "sources reach."
            )
        return (evidence,)
