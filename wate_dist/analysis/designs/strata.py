"""Designs with strata, whose units are counted before any row is left out: above all, a survey."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from wate_dist.analysis import given as parse
from wate_dist.analysis.choice import ForImputation
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.data.table import Enrolment, Table
from wate_dist.analysis.designs.base import Clusters
from wate_dist.analysis.diagnostics.repeats import patients_behind
from wate_dist.analysis.given import Given
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, InputError, listing
from wate_dist.results.description import DesignDescription, Sentence
from wate_dist.results.labels import series
from wate_dist.stats.arrays import Bools, Ints
from wate_dist.stats.methods import METHODS, WILD
from wate_dist.stats.variance.sampling import Sampling, Stratified
from wate_dist.tables.categories import categories
from wate_dist.tables.columns import usable


def numbered(ids: Ints, rows: Bools) -> tuple[Ints, Ints]:
    """The unit of each of these rows, numbered as they appear; and each unit's first row."""
    units = pd.factorize(ids[rows])[0]
    return units, np.flatnonzero(rows)[np.unique(units, return_index=True)[1]]


class InStrata(Clusters, ABC):
    """Its units are clusters, or else patients. Their labels may start again in each stratum."""

    def __init__(self, given: Given) -> None:
        super().__init__(given)
        self.strata = given.read("strata", parse.columns)
        self.roles |= {f"strata {i + 1}" if i else "strata": k for i, k in enumerate(self.strata)}
        if self.strata:
            self.refusals = dict.fromkeys(WILD, "it does not allow for strata")

    def for_imputation(self, table: Table) -> ForImputation:
        return ForImputation({name: categories(table.columns[name]) for name in self.strata})

    @abstractmethod
    def enrolled(
        self, whole: Table, spec: Spec, ids: Ints, analysed: Bools, diagnostics: list[Diagnostic]
    ) -> Bools:
        """The rows that were sampled or randomized. `ids` are -1 where they are unknown."""

    @abstractmethod
    def sampling(self, whole: Table, spec: Spec, first: Ints) -> Callable[[Ints], Sampling]:
        """For `Enrolment`. `first` has a row of each enrolled unit."""

    def enrol(
        self, table: Table, whole: Table, spec: Spec, diagnostics: list[Diagnostic]
    ) -> Enrolment:
        analysed, named = np.isin(whole.rows, table.rows), spec.cluster or spec.id
        if named:
            ids = whole.combinations([*self.strata, named])
        elif spec.repeated_by:  # whose copies are different patients
            ids = np.arange(len(whole.rows))
        else:
            ids = patients_behind(whole, spec, analysed, whole.combinations(self.strata))
        for name in filter(None, [*self.strata, named]):
            ids[~usable(whole.columns[name])] = -1
        enrolled = self.enrolled(whole, spec, ids, analysed, diagnostics)
        units, first = numbered(ids, enrolled)
        return Enrolment(
            of_rows=units[analysed[enrolled]],
            count=len(first),
            column=named if spec.cluster or table.repeats_patients else None,
            sampling=self.sampling(whole, spec, first),
        )


_LONELY = {
    "adjust": "was centred at the overall mean",
    "average": "was given the other strata's average variance",
    **dict.fromkeys(["certainty", "remove"], "added nothing to the variance"),
}


def _stratified(strata: Ints, lonely: str, members: Ints) -> Sampling:
    if (survey := Stratified(strata, members, lonely)).df < 1:
        raise InputError(
            "No stratum has two sampling units with analysed rows, so there are no degrees of "
            "freedom. Analyse more patients."
        )
    return survey


class Survey(InStrata):
    title, chosen_by = "a survey", ("strata",)

    def __init__(self, given: Given) -> None:
        super().__init__(given)
        self._lonely = given.read("lonely_psu", parse.one_of("fail", *_LONELY))
        if self._lonely == "average":
            self.refusals |= dict.fromkeys(["boot1", "boot2"], "it has no lonely_psu='average'")

    def _named(self, table: Table, row: int) -> str:
        values = (categories(table.columns[k][np.array([row])]).levels[0] for k in self.strata)
        return " and ".join(f"{k} = {value}" for k, value in zip(self.strata, values, strict=True))

    def enrolled(
        self, whole: Table, spec: Spec, ids: Ints, analysed: Bools, diagnostics: list[Diagnostic]
    ) -> Bools:
        """A stratum with one unit adds nothing to the variance, if nobody in it is analysed."""
        known = ids >= 0
        if self._lonely != "fail":
            return known
        units, first = numbered(ids, known)
        strata, kept = whole.combinations(self.strata, first), known.copy()
        kept[known] = np.bincount(strata)[strata][units] > 1
        if len(lone := np.flatnonzero(analysed & ~kept)):
            examples = lone[np.unique(whole.combinations(self.strata, lone), return_index=True)[1]]
            raise InputError(
                "A survey's variance needs two sampling units in each stratum, but there is one "
                f"where {listing(self._named(whole, row) for row in examples[:9])}. Merge each "
                "such stratum with a similar one, and give its unit a label that the other's units "
                "lack; or set lonely_psu='adjust'. If you removed rows from the file, give the "
                "whole file, and choose patients with subset."
            )
        return kept

    def sampling(self, whole: Table, spec: Spec, first: Ints) -> Callable[[Ints], Sampling]:
        return functools.partial(_stratified, whole.combinations(self.strata, first), self._lonely)

    def describe(self, layout: Layout, diagnostics: list[Diagnostic]) -> DesignDescription:
        spec, labels, df = layout.spec, layout.labels, f"{layout.sample.sampling.df:,.0f}"
        units = f"clusters of {labels.name(spec.cluster)}" if spec.cluster else spec.unit
        errors = [
            Sentence(
                f"Standard errors took the {units} as primary sampling units, drawn with "
                f"replacement within strata of {series(list(map(labels.name, self.strata)))}. "
                f"Units with nobody in the analysis stayed in the design, which had {df} degrees "
                "of freedom."
            )
        ]
        if rule := _LONELY.get(self._lonely):
            errors.append(Sentence(f"Any stratum with a single unit {rule}."))
        if any(METHODS[method].kind == "bootstrap" for method in spec.procedure.methods):
            errors.append(
                Sentence("Resamples were drawn within the strata, with Rao and Wu's rescaling.")
            )
        line = (
            f"Standard errors allow for the survey's strata of {series(self.strata)}, with {df} "
            "degrees of freedom."
        )
        clusters = super().describe(layout, diagnostics)
        return replace(clusters, errors=errors, printed=[line, *clusters.printed])
