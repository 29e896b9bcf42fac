"""A design in one file: matched pairs, which are the independent units."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from wate_dist import InputError
from wate_dist.analysis import given as parse
from wate_dist.analysis.data.layout import Layout
from wate_dist.analysis.data.table import Enrolment, Table
from wate_dist.analysis.designs.base import Design
from wate_dist.analysis.given import Given
from wate_dist.analysis.plan import DESIGNS
from wate_dist.analysis.spec import Spec
from wate_dist.errors import Diagnostic, counted, listing
from wate_dist.results.description import DesignDescription, Sentence
from wate_dist.settings import Key
from wate_dist.tables.categories import categories


class MatchedPairs(Design):
    title, chosen_by = "matched pairs", ("pairs",)
    keys: ClassVar = {"pairs": Key("A column that identifies pairs of one patient from each arm.")}

    def __init__(self, given: Given) -> None:
        super().__init__(given)
        self.roles["cluster"] = given.read("pairs", parse.column)

    def enrol(
        self, table: Table, whole: Table, spec: Spec, diagnostics: list[Diagnostic]
    ) -> Enrolment:
        name = self.roles["cluster"]
        pairs, arms = categories(whole.columns[name]), categories(whole.columns[spec.treatment])
        if len(arms.levels) != 2:
            raise InputError(f"Matched pairs need two arms, not {len(arms.levels)}.")
        # By pair: the patients of each arm, and last those with no arm, whose code is -1.
        counts, known = np.zeros((len(pairs.levels), 3), int), pairs.codes >= 0
        np.add.at(counts, (pairs.codes[known], arms.codes[known]), 1)
        if len(bad := np.flatnonzero((counts != (1, 1, 0)).any(axis=1))):
            raise InputError(
                f"Each pair of {name!r} must have one patient of each arm, but that fails in "
                f"{counted(len(bad), 'pair')}, such as {listing(pairs.levels[i] for i in bad[:3])}."
                " Correct or remove those rows."
            )
        return Enrolment.of_clusters(name, table, whole)

    def describe(self, layout: Layout, diagnostics: list[Diagnostic]) -> DesignDescription:
        pairs = f"{layout.n_clusters:,} pairs"  # with anyone in this analysis
        return replace(
            super().describe(layout, diagnostics),
            sentences=[Sentence("Participants were matched in pairs, with one in each arm.")],
            errors=[Sentence(f"All standard errors took the {pairs} as the independent units.")],
            printed=[f"Standard errors allow for {pairs} of {self.roles['cluster']}."],
        )


DESIGNS.append(MatchedPairs)
