"""The complete tables that an analysis pools over. Most analyses have just one."""

from dataclasses import dataclass, replace
from typing import Self

from wate_dist.analysis.cohort import checked_cohort, cohort
from wate_dist.analysis.imputation.filling import filled
from wate_dist.analysis.imputation.supplied import Supplied
from wate_dist.analysis.inputs import Inputs
from wate_dist.analysis.options import Options
from wate_dist.analysis.table import Table
from wate_dist.tables.categories import categories
from wate_dist.tables.loading import Loaded


@dataclass(frozen=True)
class Tables:
    options: Options
    first: Table  # with its gaps, if they are to be filled here
    count: int
    supplied: Supplied | None = None
    level: str | None = None  # of `by`

    @classmethod
    def of(cls, data: Loaded, options: Options, notes: list[str]) -> Self:
        if options.imputation_column:
            supplied = Supplied.of(data, options)
            first = checked_cohort(supplied.table(0), options, data.others, notes)
            return cls(options, first, len(supplied.parts), supplied)
        first = checked_cohort(Table.of(data), options, data.others, notes)
        if options.missing != "impute" or not Inputs.of_models(first, options).needed:
            return cls(options, first, 1)
        if options.cluster:
            notes.append(
                "The imputations do not model the clusters. If the gaps, or the covariates, go "
                "with the cluster, impute with a multilevel model, and use imputation_column."
            )
        if not (options.outcome or options.survival):
            notes.append(
                "With no outcome, these imputations show balance only. Do not estimate effects "
                "from them or their weights: estimate imputes anew, with the outcome."
            )
        return cls(options, first, options.imputations)

    def within(self, level: str) -> Self:
        """A subgroup is imputed alone, as it is fitted alone."""
        narrowed = replace(self, level=level)
        if self.supplied or self.count == 1:
            return narrowed
        table = narrowed._narrow(replace(self.first, arms=None))
        return (
            narrowed if Inputs.of_models(table, self.options).needed else replace(narrowed, count=1)
        )

    def adjusted_for_subgroups(self) -> Self:
        """For the analysis of all subgroups together."""
        return replace(self, options=replace(self.options, adjusted_by=self.options.by))

    @property
    def reference(self) -> Table:
        """These rows in the first data set, from which the others take their axis of time."""
        return self._narrow(self.first)

    def _narrow(self, table: Table) -> Table:
        if self.level is None:
            return table
        by = categories(table.columns[str(self.options.by)])
        inside = by.by_row([level == self.level for level in by.levels], False)
        return table.keep(inside, "in other subgroups")

    def lacks_an_arm(self) -> bool:
        table, name = replace(self.first, arms=None), self.options.treatment
        own, every = (categories(each.columns[name]) for each in (self._narrow(table), table))
        return len(own.levels) < len(every.levels)

    def completed(self, number: int) -> Table:
        if self.supplied:
            return self._narrow(cohort(self.supplied.table(number), self.options, []))
        table = self.reference
        return table if self.count == 1 else filled(table, self.options, number)
